import { KeyTable } from "../../engine/index/key-table.js";
import { GROUP_KINDS, type GroupKind } from "../../policy/data/policy-data.js";
import type { Epoch } from "../../policy/epoch.js";
import { type FieldPattern, listsIn, type ValuePattern } from "../../policy/rules/pattern.js";
import { rootShape, type Shape } from "../../request/fields/shapes.js";

export interface GroupName {
  readonly kind: GroupKind;
  readonly name: string;
}

/** The groups that no rule can read. Any form but a name, a prefix or a suffix counts as reading all of its kind. */
export function findUnusedGroups({ rules, data }: Pick<Epoch, "rules" | "data">): GroupName[] {
  const named = { subject: new KeyTable<true>(), process: new KeyTable<true>(), action: new KeyTable<true>() };
  const whollyRead = new Set<GroupKind | undefined>();

  function readGroup(kind: GroupKind, value: ValuePattern | undefined): void {
    if (typeof value === "string") named[kind].set(value, true);
    else if (value?.kind === "set") for (const member of value.members) readGroup(kind, member);
    else if ((value?.kind === "prefix" || value?.kind === "suffix") && value.value.isWellFormed())
      named[kind].set(value, true);
    else whollyRead.add(kind);
  }

  function followRefs(value: ValuePattern, root: string): void {
    if (typeof value === "string") return;
    if (value.kind === "ref") whollyRead.add(groupKindAt([root, ...value.tags]));
    else if (value.kind === "not") followRefs(value.operand, root);
    else if (value.kind === "set") for (const member of value.members) followRefs(member, root);
  }

  function visit(pattern: FieldPattern, above: readonly string[]): void {
    for (const { tag, values, fields } of listsIn(pattern)) {
      const tags = [...above, tag];
      const kind = groupKindAt(tags);
      if (kind !== undefined) readGroup(kind, values[0]);
      for (const value of values) followRefs(value, above[0] ?? tag);
      for (const field of fields) visit(field, tags);
    }
  }

  for (const { pattern, options } of rules) {
    visit(pattern, []);
    for (const { value } of options.headers) for (const { tag } of listsIn(pattern)) followRefs(value, tag);
  }
  return GROUP_KINDS.filter((kind) => !whollyRead.has(kind)).flatMap((kind) =>
    [...data.groups[kind].members.keys()].flatMap((name) => {
      const readers: true[] = [];
      named[kind].collect([name], readers);
      return readers.length === 0 ? { kind, name } : [];
    }),
  );
}

/** Undefined unless the tags, from the query's own down, lead to groups. A claim may be named group too. */
function groupKindAt(tags: readonly string[]): GroupKind | undefined {
  const [root, ...below] = tags;
  if (root === undefined || below.at(-1) !== "group") return undefined;
  let shape: Shape | undefined = rootShape(root);
  for (const tag of below) shape = shape?.fields.get(tag) ?? (shape?.others === "query" ? rootShape(tag) : undefined);
  if (shape === undefined) return undefined;
  const holder = tags.at(-2);
  // A type of resource may be named action.
  const isResource = tags.length === (root === "obo" ? 3 : 2);
  return holder === "process" || (holder === "action" && !isResource) ? holder : "subject";
}
