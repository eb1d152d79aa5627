export const SCHEMA_FILE = ".schema.json";

const MODELINE = `# yaml-language-server: $schema=${SCHEMA_FILE}`;

/** What `init` writes, besides the schema. */
export const STARTER_POLICY: Readonly<Record<string, string>> = {
  "rules.spoc": `; Any matching deny wins, then any matching allow. Everything else is denied.
; A pattern is (http METHOD PATH FIELD…), and what it leaves out can be anything.

(allow browse
  (http (* set GET HEAD) (* route /products/**)))

; The groups are in data.yaml.
(allow read-orders
  (http (* set GET HEAD) (* route /orders/**) (subject (group staff))))

; {id} captures a segment, and the ref requires it to be the caller's own id.
(allow own-profile
  (http (*) (* route /users/{id}/**) (subject (group customers) (id (* ref route id)))))

; A deny beats every allow.
(deny hide-drafts
  (http (*) (* route /products/drafts/**) (* not (subject (group staff))))
  (status 404))
`,
  "data.yaml": `${MODELINE}
# A likely mistake, such as a bracket in the wrong place, is an error and not just a warning.
settings:
  strict: true

groups:
  subject:
    staff: [alice, bob]
    customers: [carol]

# Callers are anonymous until the policy says whose tokens to believe. Name your identity provider:
#
# issuers:
#   - issuer: https://id.example
#     audiences: [shop]
#
# or sign your own tokens: spocp-authz keygen --help
`,
  "tests.yaml": `${MODELINE}
# A version of the policy that fails one of these is never served.
tests:
  - {name: anyone browses, request: GET /products/7, expect: allow}
  - {name: staff read orders, request: GET /orders/7, as: alice, expect: allow, rule: read-orders}
  - {name: customers do not, request: GET /orders/7, as: carol, expect: deny}
  - {name: carol edits her profile, request: PUT /users/carol, as: carol, expect: allow}
  - {name: but not that of another, request: PUT /users/alice, as: carol, expect: deny}
  - {name: drafts are hidden, request: GET /products/drafts/1, expect: deny, rule: hide-drafts}
`,
};
