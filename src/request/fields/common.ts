import type { Properties } from "../../base/json.js";
import type { Identity } from "../../identity/identity.js";
import type { PolicyData } from "../../policy/data/policy-data.js";
import {
  builtIn,
  type FieldSource,
  type FieldTable,
  LazyList,
  leaf,
  NONE,
  optional,
  Query,
  type QueryList,
} from "../query.js";
import { FACTS, withProperties } from "./data.js";

/** The most actors that can stand between a request and its subject. */
export const MAX_CHAIN_LINKS = 8;

/** Who asks, when, and under which policy: what every kind of query shares. */
export interface Situation {
  readonly data: PolicyData;
  /** Milliseconds since 1970. */
  readonly now: number;
  /** Whether `now` is a past time that is being asked about. */
  readonly isHistoric?: boolean | undefined;
  /** Absent when anonymous. */
  readonly subject?: Identity | undefined;
  /** Those who act for the subject, caller first. */
  readonly actors: readonly Identity[];
  readonly process?: string | undefined;
  readonly tags?: ReadonlyMap<string, string> | undefined;
}

/** An entity's stored properties, replaced by those that the request brings. A null brings nothing. */
export function propertiesOf(
  { type, id, properties }: Pick<Identity, "type" | "id" | "properties">,
  data: PolicyData,
): Properties {
  const stored = data.entities.get(type)?.get(id);
  if (stored === undefined || properties === undefined) return stored ?? properties ?? {};
  const given = Object.entries(properties).filter(([, value]) => value !== null && value !== undefined);
  return { ...stored, ...Object.fromEntries(given) };
}

interface Who {
  readonly identity: Identity;
  readonly data: PolicyData;
}

const WHO = withProperties<Who>(
  {
    type: ({ identity }) => optional(identity.type),
    id: ({ identity }) => optional(identity.id),
    issuer: ({ identity }) => optional(identity.issuer),
    group: ({ identity, data }) => data.groups.subject.of(identity).map(leaf),
    scope: ({ identity }) => identity.scopes?.map(leaf) ?? NONE,
    claim: ({ identity }) => (identity.claims ? [new LazyList(FACTS, identity.claims)] : NONE),
  },
  ({ identity, data }) => propertiesOf(identity, data),
);

function who(identity: Identity, data: PolicyData): QueryList {
  return new LazyList(WHO, { identity, data });
}

interface Grouped {
  readonly groups: readonly string[];
  readonly properties?: Properties | undefined;
}

const GROUPED = withProperties<Grouped>(
  { group: ({ groups }) => groups.map(leaf) },
  ({ properties }) => properties ?? {},
);

export function actionField(data: PolicyData, name: string, properties?: Properties): readonly QueryList[] {
  return [new LazyList(GROUPED, { groups: data.groups.action.of(name), properties }, [name])];
}

function processField({ data, process }: Situation): readonly QueryList[] {
  return process ? [new LazyList(GROUPED, { groups: data.groups.process.of(process) }, [process])] : NONE;
}

const VIA = builtIn<Situation>({
  depth: ({ actors }) => optional(actors.length),
  actor: ({ actors, data }) => actors.map((actor) => who(actor, data)),
});

const TAGS: FieldSource<Situation> = {
  fields: ({ tags }, name) => optional(tags?.get(name)),
  tags: ({ tags }) => tags?.keys() ?? NONE,
};

export const SUBJECT_AND_PROCESS: FieldTable<{ readonly situation: Situation }> = {
  subject: ({ situation: { subject, data } }) => (subject ? [who(subject, data)] : NONE),
  process: ({ situation }) => processField(situation),
};

/** The fields that end every query, but for `action`. */
export const COMMON_FIELDS: FieldTable<{ readonly situation: Situation }> = {
  ...SUBJECT_AND_PROCESS,
  via: ({ situation }) => (situation.actors.length > 0 ? [new LazyList(VIA, situation)] : NONE),
  tag: ({ situation }) => [new LazyList(TAGS, situation)],
  date: ({ situation: { data, now } }) => optional(data.settings.timeZone.localTime(now).date),
  time: ({ situation: { data, now } }) => optional(data.settings.timeZone.localTime(now).time),
  weekday: ({ situation: { data, now } }) => optional(data.settings.timeZone.localTime(now).weekday),
  "as-of": ({ situation: { data, now, isHistoric } }) =>
    optional(isHistoric ? data.settings.timeZone.localTime(now).date : undefined),
};

interface Link {
  readonly situation: Situation;
  readonly actor: Identity;
  readonly target: Identity;
  readonly depth: number;
  readonly final: Query;
}

const LINK_FIELDS: FieldTable<Link> = {
  actor: ({ actor, situation }) => [who(actor, situation.data)],
  for: ({ target, situation }) => [who(target, situation.data)],
  depth: ({ depth }) => optional(depth),
  process: ({ situation }) => processField(situation),
};
const FIXED_LINK = builtIn(LINK_FIELDS);

// A final query whose type is named like a built-in field is left out, so that it cannot pose as the actor.
const LINK: FieldSource<Link> = {
  fields: (link, tag) => (Object.hasOwn(LINK_FIELDS, tag) ? FIXED_LINK.fields(link, tag) : link.final.fields(tag)),
  tags: (link) => new Set([...FIXED_LINK.tags(link), link.final.tag]),
};

/** One `obo` query for each link of the chain, starting at the caller. */
export function linkQueries(situation: Situation, final: Query): Query[] {
  const { actors, subject } = situation;
  if (subject === undefined) return [];
  return actors.map((actor, at) => {
    const link = { situation, actor, target: actors[at + 1] ?? subject, depth: at + 1, final };
    return new Query("obo", new LazyList(LINK, link));
  });
}
