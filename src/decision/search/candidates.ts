import { Pacer } from "../../base/pacer.js";
import type { PolicyData } from "../../policy/data/policy-data.js";
import type { Epoch } from "../../policy/epoch.js";
import { COMMON_FIELDS } from "../../request/fields/common.js";
import { FACTS, type Query } from "../../request/query.js";
import { catalogueOf } from "./catalogue.js";
import type { TextReader } from "./name-index.js";
import { listsAt, Narrower, textsAt } from "./narrow.js";

export interface SearchTarget {
  readonly what: "subject" | "resource" | "action";
  /** The type of subject or resource; unused for actions. */
  readonly type: string;
  /** The request's query with this id or name in the searched-for place. */
  queryFor(name: string): Query;
}

const COVERS: Readonly<Record<SearchTarget["what"], (tag: string) => boolean>> = {
  subject: (tag) => tag === "subject",
  action: (tag) => tag === "action",
  resource: (tag) => tag !== "context" && tag !== "action" && !Object.hasOwn(COMMON_FIELDS, tag),
};

/** No stored entity has an empty id. */
const NOT_STORED = "";

/** In order, the names after `after` that are worth evaluating. None that evaluates to an allow is left out. */
export async function findCandidates(
  epoch: Epoch,
  target: SearchTarget,
  after: string | undefined,
): Promise<Iterable<string>> {
  const catalogue = await catalogueOf(epoch);
  const index = target.what === "action" ? catalogue.actions : catalogue.idsByType.get(target.type);
  if (index?.names[0] === undefined) return [];
  const probe = target.queryFor(index.names[0]);
  const narrower = new Narrower(probe, {
    covers: COVERS[target.what],
    postings: (tags) => index.postings(JSON.stringify([target.what, tags]), () => readerOf(tags, target, epoch.data)),
  });

  const isCandidate = new Uint8Array(index.names.length);
  const pacer = new Pacer();
  for (const pattern of catalogue.grantsByType.get(probe.tag) ?? []) {
    const positions = await narrower.grant(pattern);
    if (positions === undefined) return index.inOrder(isCandidate.fill(1), after);
    for (const position of positions) isCandidate[position] = 1;
    if (pacer.isDue()) await pacer.pause();
  }
  return index.inOrder(isCandidate, after);
}

/**
 * Gives the texts at `tags` in each name's query. The searched-for entity has only stored properties, so they hold for
 * every search of the epoch. An id or a property is read without building the query, which would be most of the work.
 */
function readerOf(
  tags: readonly string[],
  { what, type, queryFor }: SearchTarget,
  { entities }: PolicyData,
): TextReader {
  const throughQuery = (name: string): string[] => textsAt([queryFor(name).root], tags);
  const entityTags = what === "subject" ? ["subject"] : [];
  const [tag, ...below] = tags.slice(entityTags.length);
  if (what === "action" || tag === undefined) return throughQuery;
  if (tag === "id" && below.length === 0) return (name) => [name];
  const builtInTags = listsAt([queryFor(NOT_STORED).root], entityTags).flatMap((entity) => [...entity.tags()]);
  if (builtInTags.includes(tag)) return throughQuery;
  const stored = entities.get(type);
  return (name) => {
    const properties = stored?.get(name) ?? {};
    const value = properties[tag];
    return typeof value === "string" && below.length === 0 ? [value] : textsAt(FACTS.fields(properties, tag), below);
  };
}
