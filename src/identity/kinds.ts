import type { CredentialKind, CredentialSettings, Signer } from "./credential.js";
import { type Credential, type Identity, isWorkloadName } from "./identity.js";
import { JWT } from "./jwt/kind.js";
import { CredentialPlaces } from "./places.js";
import { SUBJECT_TOKEN } from "./subject-token/kind.js";

/** In the order in which `schema` and `diff` show them. */
export const CREDENTIAL_KINDS: readonly CredentialKind[] = [SUBJECT_TOKEN, JWT];

/** Reads the claims of a described caller while the policy has no signer. */
export const CLAIMS_KIND: CredentialKind = JWT;

/** A token of no known form is taken for a subject token, whose reader says what is wrong with it. */
export function credentialKindOf({ token, header }: Credential): CredentialKind {
  for (const kind of CREDENTIAL_KINDS) {
    if (header === undefined ? kind.hasForm?.(token) : kind.header === header) return kind;
  }
  return SUBJECT_TOKEN;
}

const NO_ENTRIES: ReadonlyMap<string, unknown> = new Map();

/** The credentials that one policy accepts. */
export class AcceptedCredentials {
  /** Those that have an entry. */
  readonly kinds: readonly CredentialKind[];
  readonly places: CredentialPlaces;
  readonly signers: readonly Signer[];
  readonly signerNames: ReadonlySet<string>;
  readonly #prefixes: ReadonlySet<string>;
  readonly #prefixLengths: readonly number[];
  readonly #entries: ReadonlyMap<CredentialKind, ReadonlyMap<string, unknown>>;
  readonly #settings: CredentialSettings;
  /** For each signer, the longer prefixes that start with its own, and so belong to others. */
  readonly #foreignPrefixes = new Map<string, readonly string[]>();

  constructor(entries: ReadonlyMap<CredentialKind, ReadonlyMap<string, unknown>>, settings: CredentialSettings) {
    this.#entries = entries;
    this.#settings = settings;
    this.kinds = CREDENTIAL_KINDS.filter((kind) => this.entriesOf(kind).size > 0);
    this.places = new CredentialPlaces(settings, { accepted: this.kinds, all: CREDENTIAL_KINDS });
    this.signers = this.kinds.flatMap((kind) => {
      const { noun, prefixOf } = kind.section;
      return prefixOf
        ? [...this.entriesOf(kind)].map(([name, entry]) => ({ kind, noun, name, prefix: prefixOf(entry) }))
        : [];
    });
    const prefixes = [...new Set(this.signers.map(({ prefix }) => prefix))];
    this.signerNames = new Set(this.signers.map(({ name }) => name));
    this.#prefixes = new Set(prefixes);
    this.#prefixLengths = [...new Set(prefixes.map(({ length }) => length))];
    for (const { name, prefix: own } of this.signers) {
      const foreign = prefixes.filter((prefix) => prefix.length > own.length && prefix.startsWith(own));
      if (foreign.length > 0) this.#foreignPrefixes.set(name, foreign);
    }
  }

  entriesOf(kind: CredentialKind): ReadonlyMap<string, unknown> {
    return this.#entries.get(kind) ?? NO_ENTRIES;
  }

  /** True for `partner:bob` from a signer without a prefix, when another has the prefix `partner:`. */
  isForeign({ id, issuer = "" }: Identity): boolean {
    return this.#foreignPrefixes.get(issuer)?.some((prefix) => id.startsWith(prefix)) ?? false;
  }

  /** As quick with a thousand signers as with one. */
  hasSignersPrefix(id: string): boolean {
    return this.#prefixLengths.some((length) => this.#prefixes.has(id.slice(0, length)));
  }

  /** The signers whose tokens can give this id: all, or only the one named `issuer`. */
  signersOf(id: string, issuer?: string): Signer[] {
    if (isWorkloadName(id)) return [];
    return this.signers.filter(
      ({ name, prefix }) =>
        (issuer ?? name) === name &&
        id.length > prefix.length &&
        id.startsWith(prefix) &&
        !this.isForeign({ type: "user", id, issuer: name }),
    );
  }

  /** Whether the credential from which `earlier` established this identity would establish it here too. */
  stillBelieves(identity: Identity, earlier: AcceptedCredentials): boolean {
    const verdicts = CREDENTIAL_KINDS.flatMap((kind) => {
      const name = kind.entryNameOf(identity);
      if (name === undefined) return [];
      const [before, after] = [earlier.entriesOf(kind).get(name), this.entriesOf(kind).get(name)];
      if (before === undefined || after === undefined) return before === after ? [] : false;
      return kind.believesAlike(before, after, this.#settings);
    });
    return verdicts.length > 0 && !verdicts.includes(false) && !this.isForeign(identity);
  }
}

/** False for an mTLS peer. */
export function isFromCredential(identity: Identity): boolean {
  return CREDENTIAL_KINDS.some((kind) => kind.entryNameOf(identity) !== undefined);
}
