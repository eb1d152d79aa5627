import { isDeepStrictEqual } from "node:util";
import type { Properties } from "../../base/json.js";
import type { EntityName } from "../../identity/identity.js";
import type { Issuer } from "../../identity/jwt/issuer.js";
import { KEY_ALGORITHMS } from "../../identity/keys/keys.js";
import type { Provider } from "../../identity/subject-token/token.js";
import type { PathSettings } from "../../request/http/target.js";
import { TimeZone } from "../../request/time-zone.js";
import { type Diagnostic, placeName } from "../diagnostic.js";
import { Groups, type PolicyData, type PolicyTest, type Settings } from "./policy-data.js";
import type { DataSection } from "./schema.js";
import { SignerNames } from "./signers.js";
import { pathName } from "./validate.js";
import type { DataDocument, DataPath } from "./yaml-file.js";

interface Definition {
  readonly document: DataDocument;
  readonly path: DataPath;
}

function valueAt({ document, path }: Definition): unknown {
  return path.reduce<unknown>((value, step) => Reflect.get(Object(value), step), document.value);
}

/** Joins the data files of one epoch. Each thing is defined once; only an exact copy may repeat it. */
export class DataMerger {
  readonly diagnostics: Diagnostic[] = [];
  readonly #definitions = new Map<string, Definition>();
  readonly #groups = { subject: new Groups<EntityName>(), process: new Groups<string>(), action: new Groups<string>() };
  readonly #entities = new Map<string, Map<string, Properties>>();
  readonly #propertyNames = new Set<string>();
  readonly #providers = new Map<string, Provider>();
  readonly #issuers: (Definition & { readonly issuer: Issuer })[] = [];
  readonly #clients = new Map<string, Uint8Array>();
  readonly #tests: PolicyTest[] = [];
  #settings: Omit<Settings, "paths"> = {
    algorithms: KEY_ALGORITHMS,
    peer: "ignore",
    gateways: new Set(),
    token: { header: "authorization" },
    anonymousRoutes: [],
    trustedProxies: [],
    timeZone: new TimeZone("UTC"),
  };
  #paths: PathSettings = { doubleSlash: "refuse", encodedSlash: "refuse", semicolon: "refuse" };

  add(document: DataDocument, { groups, entities, providers, issuers, clients, settings, tests }: DataSection): void {
    const entries = <Value>(
      path: DataPath,
      record: Readonly<Record<string, Value>> | null | undefined,
    ): [string, Value][] =>
      Object.entries(record ?? {}).filter(([key]) =>
        this.#define(pathName([...path, key]), { document, path: [...path, key] }),
      );
    const stated = <Fields extends Record<string, unknown>>(
      path: DataPath,
      fields: Fields | null | undefined,
    ): object => Object.fromEntries(entries(path, fields).filter(([, value]) => value !== null && value !== undefined));

    for (const [name, members] of entries(["groups", "subject"], groups?.subject))
      this.#groups.subject.define(name, members ?? []);
    for (const kind of ["process", "action"] as const) {
      for (const [name, members] of entries(["groups", kind], groups?.[kind]))
        this.#groups[kind].define(name, members ?? []);
    }
    for (const [name, provider] of entries(["providers"], providers)) {
      this.#providers.set(name, provider);
      if (!provider.key.weak) continue;
      const message = `the key of ${name} is not a usable one (a placeholder?), so it verifies no token`;
      this.diagnostics.push({
        severity: "warning",
        ...document.placeOf(["providers", name]),
        message,
        suggestion: "make a key with keygen",
      });
    }
    for (const [at, issuer] of (issuers ?? []).entries()) {
      const definition = { document, path: ["issuers", at], issuer };
      if (this.#define(`the issuer ${issuer.issuer}`, definition)) this.#issuers.push(definition);
    }
    for (const [name, { secretSha256 }] of entries(["clients"], clients))
      this.#clients.set(name, Buffer.from(secretSha256, "hex"));
    for (const [at, test] of (tests ?? []).entries())
      this.#tests.push({ ...test, place: document.placeOf(["tests", at]) });
    const { paths, ...others } = settings ?? {};
    this.#settings = { ...this.#settings, ...stated(["settings"], others) };
    this.#paths = { ...this.#paths, ...stated(["settings", "paths"], paths) };
    for (const [type, list] of Object.entries(entities ?? {})) this.#addEntities(document, type, list ?? []);
  }

  finish(): PolicyData {
    return {
      groups: this.#groups,
      entities: this.#entities,
      propertyNames: this.#propertyNames,
      providers: this.#providers,
      issuers: new Map(this.#issuers.map(({ issuer }) => [issuer.issuer, issuer])),
      clients: this.#clients,
      tests: this.#tests,
      signerNames: this.#divideNames(),
      settings: { ...this.#settings, paths: this.#paths },
    };
  }

  #divideNames(): SignerNames {
    const prefixes = new Map([...this.#providers].map(([name, { prefix = "" }]) => [name, prefix]));
    for (const { document, path, issuer } of this.#issuers) {
      const refuse = (message: string, suggestion: string): void => {
        this.diagnostics.push({ severity: "error", ...document.placeOf(path), message, suggestion });
      };
      if (prefixes.has(issuer.issuer)) refuse("a provider has this issuer's name", "rename the provider");
      if (issuer.prefix === undefined && this.#issuers.length + this.#providers.size > 1) {
        refuse(
          "beside other signers, an issuer must state the prefix of its subjects",
          'add prefix: "name:", or prefix: "" to share names on purpose',
        );
      }
      prefixes.set(issuer.issuer, issuer.prefix ?? "");
    }
    return new SignerNames(prefixes);
  }

  #addEntities(document: DataDocument, type: string, list: readonly (Properties & { id: string })[]): void {
    const byId = this.#entities.get(type) ?? new Map<string, Properties>();
    this.#entities.set(type, byId);
    for (const [at, { id, ...properties }] of list.entries()) {
      if (!this.#define(`the ${JSON.stringify(type)} entity ${id}`, { document, path: ["entities", type, at] }))
        continue;
      byId.set(id, properties);
      for (const name of Object.keys(properties)) this.#propertyNames.add(name);
    }
  }

  /** True for the first definition of this thing. */
  #define(thing: string, definition: Definition): boolean {
    const first = this.#definitions.get(thing);
    if (first === undefined) {
      this.#definitions.set(thing, definition);
    } else if (!isDeepStrictEqual(valueAt(first), valueAt(definition))) {
      this.diagnostics.push({
        severity: "error",
        ...definition.document.placeOf(definition.path, true),
        message: `${thing} conflicts with its definition at ${placeName(first.document.placeOf(first.path, true))}`,
        suggestion: "define it in one place",
      });
    }
    return first === undefined;
  }
}
