// Rules that are small edits of one another, so that one often covers the next, or very nearly does.

import { printAtom } from "../../../src/sexp/print.js";
import { readRules } from "../../../src/sexp/reader.js";
import { askerOf, generatedEpoch } from "../../policy/index/asking.js";
import { Dice } from "../../support/dice.js";
import { GENERATED_DATA, generateRequest, generateRule } from "../../support/generated-policy.js";
import { compile } from "../../support/policy.js";

type Tree = string | Tree[];

const treeOf = (node): Tree => (node.kind === "atom" ? printAtom(node.text) : [node.tag, ...node.items.map(treeOf)]);
const textOf = (tree: Tree): string => (typeof tree === "string" ? tree : `(${tree.map(textOf).join(" ")})`);
const patternOf = (dice: Dice) => treeOf([...readRules(generateRule(dice, { name: "r", effect: "allow" }))][0])[2];

const PATHS = ["/a", "/a/", "/a/ab", "(* route /a/**)", "(* route /a/*)", "(* route /*/**)", "(* prefix /a)"];
const WORDS = ["red", "7", "alice", "GET", "staff", "(* prefix a)", "(* cidr 10.0.0.0/8)", "(* range numeric ge 5)"];

function edited(dice: Dice, tree: Tree): Tree {
  const isField = typeof tree !== "string" && tree[0] !== "*";
  const hasParts = isField || (typeof tree !== "string" && tree.length > 2 && ["set", "not"].includes(`${tree[1]}`));
  if (hasParts && tree.length > 1 && dice.chance(0.85)) {
    const first = isField ? 1 : 2;
    const at = first + dice.below(tree.length - first);
    const parts = tree as Tree[];
    return dice.chance(0.25) ? parts.toSpliced(at, 1) : parts.with(at, edited(dice, parts[at]));
  }
  const other = isField ? edited(dice, patternOf(dice)) : dice.pick(/[ "]\/|^\//.test(textOf(tree)) ? PATHS : WORDS);
  return dice.pick<Tree>(["(*)", other, ["*", "set", other, tree], ["*", "set", tree, other], ["*", "not", tree]]);
}

/** Patterns that load, each an edit or a copy of an earlier one. */
export async function relatedPatterns(dice: Dice, count: number) {
  const trees = [patternOf(dice)];
  while (trees.length < count) {
    const tree = dice.chance(0.1) ? dice.pick(trees) : edited(dice, dice.pick(trees));
    if ((await compile(`(allow r ${textOf(tree)})`, JSON.stringify(GENERATED_DATA))).epoch) trees.push(tree);
  }
  return dice.shuffled(trees).map(textOf);
}

/** The queries of generated requests, links of chains included. */
export async function generatedQueries(count: number) {
  const dice = new Dice(0);
  const ask = askerOf(await generatedEpoch(["(obo)"]));
  const queries = [];
  while (queries.length < count) queries.push(...(await ask(generateRequest(dice))).queries);
  return queries;
}
