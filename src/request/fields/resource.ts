import { builtIn, LazyList, leaf, optional, Query } from "../query.js";
import { RequestError, type ResourceRequest } from "../request.js";
import { actionField, COMMON_FIELDS, propertiesOf, type Situation, SUBJECT_AND_PROCESS } from "./common.js";
import { FACTS, withProperties } from "./data.js";
import { RESERVED_TYPES } from "./shapes.js";

interface ResourceFacts {
  readonly request: ResourceRequest;
  readonly situation: Situation;
}

const RESOURCE = withProperties<ResourceFacts>(
  {
    id: ({ request }) => optional(request.resource.id),
    group: ({ request: { resource }, situation: { data } }) =>
      (resource.type === "process" ? data.groups.process.of(resource.id) : data.groups.subject.of(resource)).map(leaf),
    context: ({ request }) => [new LazyList(FACTS, request.context ?? {})],
    action: ({ request: { action }, situation }) => actionField(situation.data, action.name, action.properties),
    ...COMMON_FIELDS,
  },
  ({ request, situation }) => propertiesOf(request.resource, situation.data),
);

export function resourceQuery(request: ResourceRequest, situation: Situation): Query {
  const { type, id } = request.resource;
  if (RESERVED_TYPES.has(type)) throw new RequestError(`a resource's type cannot be ${[...RESERVED_TYPES].join(", ")}`);
  return new Query(type, new LazyList(RESOURCE, { request, situation }, [id]));
}

const HISTORIC = builtIn<{ readonly situation: Situation }>(SUBJECT_AND_PROCESS);

/** Asks whether the subject may put questions to the past. */
export function historicQuery(situation: Situation): Query {
  return new Query("historic", new LazyList(HISTORIC, { situation }));
}
