import { LRUCache } from "lru-cache";
import { Pacer } from "../../base/pacer.js";
import { subjectNamed } from "../../identity/identity.js";
import type { PolicyData } from "../../policy/data/policy-data.js";
import type { Epoch } from "../../policy/epoch.js";
import { type ListPattern, listsIn, testsIn, type ValuePattern } from "../../policy/patterns/pattern.js";
import type { Shape } from "../../request/fields/field.js";
import { BUILT_IN_ROOTS, isFinalQuery, rootShape } from "../../request/fields/queries.js";
import { NameIndex } from "./name-index.js";

/** Everything that a search can find in one epoch. */
interface Catalogue {
  readonly idsByType: ReadonlyMap<string, NameIndex>;
  readonly actions: NameIndex;
  /** The patterns of the enforced allows, by type of resource. */
  readonly grantsByType: ReadonlyMap<string, readonly ListPattern[]>;
}

/** Each process with rules of its own has its own view of an epoch, and so its own copy of every name. */
const MAX_CATALOGUES_PER_EPOCH = 16;

const cataloguesByData = new WeakMap<PolicyData, LRUCache<Epoch, Promise<Catalogue>>>();

/** Built by the first search of an epoch, so that a sidecar which never searches pays nothing. */
export function catalogueOf(epoch: Epoch): Promise<Catalogue> {
  const catalogues = cataloguesByData.get(epoch.data) ?? new LRUCache({ max: MAX_CATALOGUES_PER_EPOCH });
  cataloguesByData.set(epoch.data, catalogues);
  const catalogue = catalogues.get(epoch) ?? build(epoch);
  catalogues.set(epoch, catalogue);
  return catalogue;
}

async function build({ data: { entities, groups }, rules }: Epoch): Promise<Catalogue> {
  const pacer = new Pacer();
  const names = new Names(entities);
  const grantsByType = new Map<string, ListPattern[]>();
  for (const members of groups.subject.members.values()) {
    for (const { type, id } of members) {
      names.add(type, id);
      if (pacer.isDue()) await pacer.pause();
    }
  }
  for (const members of groups.process.members.values()) for (const id of members) names.add("process", id);
  for (const members of groups.action.members.values()) for (const name of members) names.actions.add(name);
  for (const rule of rules) {
    for (const pattern of listsIn(rule.pattern)) {
      names.readQuery(pattern);
      if (rule.effect !== "allow" || rule.options.dryRun || BUILT_IN_ROOTS.has(pattern.tag)) continue;
      const grants = grantsByType.get(pattern.tag) ?? [];
      grantsByType.set(pattern.tag, grants);
      grants.push(pattern);
    }
    if (pacer.isDue()) await pacer.pause();
  }
  const idsByType = new Map<string, NameIndex>();
  for (const type of new Set([...entities.keys(), ...names.unstored.keys()])) {
    idsByType.set(type, new NameIndex([...(entities.get(type)?.keys() ?? []), ...(names.unstored.get(type) ?? [])]));
    if (pacer.isDue()) await pacer.pause();
  }
  return { idsByType, actions: new NameIndex([...names.actions]), grantsByType };
}

/** Gathers the names that only groups and rules give. */
class Names {
  /** Ids, by type. */
  readonly unstored = new Map<string, Set<string>>();
  readonly actions = new Set<string>();
  readonly #entities: PolicyData["entities"];

  constructor(entities: PolicyData["entities"]) {
    this.#entities = entities;
  }

  add(type: string, id: string): void {
    if (this.#entities.get(type)?.has(id)) return;
    const ids = this.unstored.get(type) ?? new Set<string>();
    this.unstored.set(type, ids.add(id));
  }

  readQuery(query: ListPattern): void {
    const isResource = !BUILT_IN_ROOTS.has(query.tag);
    if (isResource) for (const id of [...atomsIn(query.values[0]), ...atomsAt(query, "id")]) this.add(query.tag, id);
    for (const field of query.fields.flatMap(listsIn)) {
      if (query.tag === "obo" && isFinalQuery(field.tag)) this.readQuery(field);
      else if (field.tag === "action" && isResource)
        for (const name of atomsIn(field.values[0])) this.actions.add(name);
      else this.#readParties(field, rootShape(query.tag));
    }
  }

  #readParties(field: ListPattern, holder: Shape): void {
    const shape = holder.fields.get(field.tag);
    if (shape?.isParty) this.#readParty(field);
    else if (shape) for (const inner of field.fields.flatMap(listsIn)) this.#readParties(inner, shape);
  }

  #readParty(party: ListPattern): void {
    const types = atomsAt(party, "type");
    for (const id of atomsAt(party, "id"))
      for (const type of types.length > 0 ? types : [subjectNamed(id).type]) this.add(type, id);
  }
}

function atomsIn(pattern: ValuePattern | undefined): string[] {
  return pattern === undefined ? [] : testsIn(pattern).filter((test) => typeof test === "string");
}

function atomsAt(list: ListPattern, tag: string): string[] {
  return list.fields.flatMap(listsIn).flatMap((field) => (field.tag === tag ? atomsIn(field.values[0]) : []));
}
