// Small policies over one small vocabulary, so that rules and data often meet.
import type { Dice } from "../../support/dice.js";

export const USERS = ["ann", "bo", "cy", "di", "Ed"];
export const DOCS = ["1", "10", "2", "ann", "bo", "/home/ann", "/home/cy"];
export const ACTIONS = ["read", "edit", "drop", "ann"];
const TEAMS = ["red", "blue", "green"];

export function generateProperties(dice: Dice) {
  const users = () =>
    dice.oneOf<unknown>(
      () => dice.pick(USERS),
      () => dice.some(0, 3, USERS),
    );
  const all = {
    owner: users(),
    team: dice.oneOf<unknown>(
      () => dice.pick([...TEAMS, ""]),
      () => dice.some(1, 2, TEAMS),
    ),
    level: dice.pick([1, 2, 3, "high"]),
    docs: dice.some(0, 3, DOCS),
    may: dice.some(0, 2, ACTIONS),
    home: `/home/${dice.pick(USERS)}`,
    meta: dice.times(1, 2, () => ({ owner: users(), team: dice.pick(TEAMS) })),
    group: dice.pick(TEAMS),
  };
  return Object.fromEntries(Object.entries(all).filter(() => dice.chance(0.8)));
}

export function generateData(dice: Dice) {
  const stored = (ids: string[]) => ids.map((id) => ({ id, ...generateProperties(dice) }));
  const members = () => [...dice.some(1, 3, USERS), ...dice.some(1, 3, DOCS).map((id) => ({ type: "doc", id }))];
  return {
    // The last user is known only as a member of a group.
    entities: { user: stored(USERS.slice(0, -1)), doc: stored(DOCS) },
    groups: {
      subject: { red: members(), blue: members(), green: members(), everyone: USERS },
      action: { safe: dice.some(1, 2, ACTIONS), every: ACTIONS },
    },
  };
}

/** Fields of `doc` that tie one part of the query to another, each written from either end. */
const LINKS = [
  "(owner (* ref subject id))",
  "(subject (id (* ref owner)))",
  "(team (* ref subject team))",
  "(subject (team (* ref team)))",
  "(subject (level 1) (team (* ref team)))",
  "(meta (owner (* ref subject id)))",
  "(meta (owner (* ref subject id)) (team red))",
  "(subject (id (* ref meta owner)))",
  "(subject (meta (team (* ref meta team)) (owner ann)))",
  "(id (* ref subject docs))",
  "(subject (docs (* ref id)))",
  "(group (* ref subject group))",
  "(subject (group (* ref team)))",
  "(property (group (* ref subject team)))",
  "(may (* ref action))",
  "(action (* ref may))",
  "(action (* ref subject may))",
  "(subject (may (* ref action)))",
  "(owner (* ref context owner))",
  "(context (owner (* ref subject id)))",
  "(context (team (* ref team)))",
  "(action (team (* ref team)))",
  "(owner (* ref meta owner))",
  "(subject (id (* ref subject owner)))",
  "(owner (* not (* ref subject id)))",
  "(subject (id (* set bo (* ref owner))))",
  "(owner (* set cy (* ref subject id)))",
  "(subject (* not (team (* ref team))))",
  "(subject (* set (level 2) (id (* ref owner))))",
];

const CAPTURES = [
  "(home (* route /home/{who})) (subject (id (* ref route who)))",
  "(subject (home (* route /home/{who}))) (owner (* ref route who))",
  "(id (* route /home/{who})) (subject (id (* ref route who)))",
];

export function generateRule(dice: Dice, name: string) {
  const value = (atoms: string[]) =>
    dice.oneOf(
      () => dice.pick(atoms),
      () => dice.pick(atoms),
      () => `(* set ${dice.some(2, 3, atoms).join(" ")})`,
      () => `(* not ${dice.pick(atoms)})`,
      () => `(* prefix ${dice.pick(atoms)[0]})`,
    );
  const property = () =>
    dice.oneOf(
      () => `(team ${value(TEAMS)})`,
      () => `(group ${dice.pick(TEAMS)})`,
      () => `(meta (owner ${value(USERS)}))`,
      () => dice.pick(["(level (* range numeric ge 2))", "(team)", "(* not (owner))"]),
    );
  const field = (depth: number): string => {
    if (depth > 0 && dice.chance(0.2)) return `(* set ${dice.times(2, 3, () => field(depth - 1)).join(" ")})`;
    if (depth > 0 && dice.chance(0.1)) return `(* not ${field(depth - 1)})`;
    if (dice.chance(0.55)) return dice.pick(LINKS);
    return dice.oneOf(
      property,
      () => `(subject ${property()})`,
      () => `(subject (id ${value(USERS)}))`,
      () => `(action ${value(ACTIONS)})`,
      () => dice.pick(["(action (group safe))", "(context (team red))", "(* not (subject))"]),
    );
  };
  const id = dice.chance(0.2) ? dice.pick([value(DOCS), "(* ref subject id)", "(* ref subject docs)"]) : "";
  const pattern = `(doc ${id} ${dice.chance(0.1) ? dice.pick(CAPTURES) : dice.times(1, 2, () => field(2)).join(" ")})`;
  const root = dice.chance(0.1) ? `(* set (note (owner ann)) ${pattern})` : pattern;
  return `(${dice.chance(0.2) ? "deny" : "allow"} ${name} ${root} ${dice.chance(0.1) ? "(dry-run)" : ""})`;
}
