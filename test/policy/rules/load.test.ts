import { expect, it } from "vitest";
import { compile } from "../../support/policy.js";
import { DATA } from "./outcome.js";

// In each row, ‸ marks where the diagnostic must point.
async function expectOne(severity: string, marked: string, words: string) {
  const text = marked.replace("‸", "");
  const { epoch, diagnostics } = await compile(`; first line\n${text}`, DATA);
  const place = { file: "rules.spoc", line: 2, column: marked.indexOf("‸") + 1 };
  expect(diagnostics).toMatchObject([{ severity, ...place, excerpt: { text } }]);
  expect(`${diagnostics[0].message} | ${diagnostics[0].suggestion}`).toContain(words);
  expect(epoch === undefined).toBe(severity === "error");
}

it.each([
  ["(http ‸(subjet))", "subject"],
  ["(http ‸(group staff))", "(subject (group …))"],
  ["(tcp ‸(host a))", "no field host"],
  ["(obo ‸(subject))", "final query"],
  ["(http (subject ‸(groups staff)))", "did you mean group"],
  ["(http (subject (group ‸staf)))", "staff"],
  ["(http (action (group ‸staff)))", "groups.action"],
  ["(http (* set GET ‸post))", "write POST"],
  ["(http ‸DELTE)", "DELETE"],
  ["(http ‸/a)", "put a method"],
  ["(http ‸(* route /a))", "put a method"],
  ["(http ‸(* prefix /a))", "put a method"],
  ["(http ‸(* suffix .php))", "put a method"],
  ["(http GET ‸/a?b=1)", "(query (NAME VALUE))"],
  ["(http GET ‸a)", "write /a"],
  ["(http GET ‸/a/*)", "(* route /a/*)"],
  ["(http GET ‸/a/../b)", "dot segment"],
  ["(http GET /a ‸/b)", "(* set …)"],
  ["(http GET ‸(* route /**/a))", "use *"],
  ["(http GET ‸(* route /:id))", "{id}"],
  ["(http GET ‸(* route /{a}/{a}))", "twice"],
  ["(http GET ‸(* prefx /a))", "prefix"],
  ["(http (port ‸(* range numeric gt 4 lt 5)))", "swap the bounds"],
  ["(http (time ‸(* range numeric ge 9)))", "type time"],
  ["(http (port ‸70000))", "65535"],
  ["(http (host ‸a.example:443))", "(port N)"],
  ["(http (host ‸(* prefix a.example:443)))", "(port N)"],
  ["(http (host ‸(* suffix .a,.b)))", "(* set …)"],
  ["(http (host ‸*.example))", "suffix"],
  ["(http (host a) ‸(host b))", "(* set …)"],
  ["(http (header ‸(Host a)))", "(host …)"],
  ["(http (client (ip ‸10.0.0.0/8)))", "(* cidr 10.0.0.0/8)"],
  ["(http (client (ip ‸(* prefix 10.*))))", "cidr"],
  ["(http (client (ip ‸(* prefix 2001:DB8:))))", "write 2001:db8:"],
  ["(http (client (ip ‸(* cidr 10.0.0.0/33))))", "10.0.0.0/8"],
  ["(http (weekday ‸Monday))", "mon"],
  ["(http (weekday ‸(* prefix S)))", "write s"],
  ["(http (date ‸(* prefix 2027/01)))", "range date"],
  ["(http (subject ‸alice))", "(subject (id …))"],
  ["(http ‸(* not (header)))", "(NAME)"],
  ["(http ‸(* not GET PUT))", "(* not (* set …))"],
  ["(http ‸(* set))", "empty"],
  ["(http (* set GET ‸(subject)))", "not both"],
  ["(http GET (* route /{user}) (query (a ‸(* ref route usr))))", "user"],
  ["(http GET (* not (* route /{id})) (query (a ‸(* ref route id))))", "not under a not"],
  ["(http (query (a ‸(* ref subject))))", "(* ref subject …)"],
  ["(http (query (a ‸(* ref subjct id))))", "subject"],
  ["‸(denny a (http))", "write deny"],
  ["‸(DENY a (http))", "write deny"],
  ["(deny a ‸(htp GET))", "write http"],
  ["‸(forbid a (http))", "allow or deny"],
  ["‸(deny (http))", "(deny NAME"],
  ["(allow a ‸(*))", "not a pattern"],
  ["(allow a ‸(* set (tcp) (* not (http))))", "not a pattern"],
  ["(allow a (http)) ‸(deny a (http))", "rules.spoc:2"],
  ["(allow a (http) ‸(subject))", "inside the pattern"],
  ["(allow a (http) ‸(status 404))", "only for deny"],
  ["(deny a (http) ‸(set-header x y))", "only for allow"],
  ["(deny a (http) ‸(status 200))", "400 to 599"],
  ["(deny a (http) (status 404) ‸(status 403))", "twice"],
  ["(deny a (http) ‸(dry-run false))", "delete the option"],
  ["(allow a (http) ‸(set-header X-Spocp-Subject root))", "cannot set"],
  ['(allow a (http) ‸(set-header x "a\\nb"))', "line break"],
])("refuses %s", (marked, words) => expectOne("error", marked, words));

it.each([
  ["(deny a (http ‸(subject (* not (group staff)))))", "(* not (subject …))"],
  ["(deny a (record ‸(subject (* not (group staff)))))", "(* not (subject …))"],
  ["(deny a (http ‸(subject (* set (* not (group staff)) (id bob)))))", "(* not (subject …))"],
  ["(http (subject ‸(department sales)))", "entities"],
  ["(http (header (x ‸*)))", "(*)"],
  ["(http GET ‸/a%20b)", "decoded"],
])("warns of %s", (marked, words) => expectOne("warning", marked, words));

it.each([
  "(allow a (http (* set GET HEAD) (* route /orders/**) (subject (group staff))))",
  "(deny a (http (*) (* route /admin/**) (* not (client (ip (* cidr 203.0.113.0/24))))) (status 404))",
  "(allow a (obo (actor (id assistant)) (for (group customers)) (http GET (* route /users/**))))",
  "(allow a (record (action delete) (owner (* ref subject id))))",
  "(deny a (http (* not (subject (* not (group staff))))))",
  "(deny a (obo (actor (* not (group staff)))))",
  "(http (* set TRACE TRACK PURGE PROPFIND PROPPATCH COPY MOVE LOCK REPORT SEARCH QUERY M-SEARCH (* prefix PROP)))",
  "(http GET (* set (* prefix /.) /.well-known/a /v1/a:b /å (* suffix .)))",
  "(http (host (* set [::1] (* prefix [2001:db8:) (* suffix :1]) (* prefix api.))))",
  "(historic (subject (group staff)) (process payments))",
  "(process (group pci) (action start))",
  "(constructor (__proto__ a) (context (toString b)))",
])("loads %s without a word", async (rule) => {
  expect((await compile(rule, DATA)).diagnostics).toEqual([]);
});

it("takes a declared type that looks like a slip", async () => {
  expect((await compile("(htp 1)", "entities: {htp: [{id: 1}]}")).diagnostics).toEqual([]);
});

it("reports every error at once", async () => {
  const { diagnostics } = await compile("(http get a)\n(http)\n(deny a (http (hots a))\n  (status 2))");
  expect(diagnostics.map(({ line, column }) => `${line}:${column}`)).toEqual(["1:7", "1:11", "3:15", "4:3"]);
});
