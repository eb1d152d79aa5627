// The chart's values: what its schema accepts, and their defaults.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { root } from "../../../scripts/lib/project.mjs";

export const CHART = join(root, "helm/spocp-authz");

export function listChartValues(): string[] {
  const schema = JSON.parse(readFileSync(join(CHART, "values.schema.json"), "utf8"));

  function describe(path: string, given, fallback): string[] {
    const node = given.$ref ? schema.definitions[given.$ref.split("/").at(-1)] : given;
    if (node.properties) {
      return Object.entries(node.properties).flatMap(([key, child]) =>
        describe(path ? `${path}.${key}` : key, child, fallback?.[key]),
      );
    }
    const accepted = node.enum?.map((choice) => JSON.stringify(choice)) ?? [node.type].flat();
    // The default of an image moves on with that image's releases.
    const hasDefault = fallback !== undefined && !path.endsWith(".image");
    return [
      ...accepted.map((kind) => `${path}: ${kind}`),
      ...(hasDefault ? [`${path} default: ${JSON.stringify(fallback)}`] : []),
      ...(node.items ? describe(`${path}[]`, node.items, undefined) : []),
    ];
  }
  return describe("", schema, parse(readFileSync(join(CHART, "values.yaml"), "utf8")));
}
