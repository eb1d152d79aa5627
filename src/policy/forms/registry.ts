import type { ConnectiveSyntax, ValueSyntax } from "./form.js";
import { NOT } from "./not.js";
import { PREFIX } from "./prefix.js";
import { CIDR, RANGE } from "./range.js";
import { REF } from "./ref.js";
import { ROUTE } from "./route.js";
import { SET } from "./set.js";
import { SUFFIX } from "./suffix.js";

/** Every star form but the bare `(*)`, by name. */
export const STAR_FORMS: ReadonlyMap<string, ValueSyntax | ConnectiveSyntax> = new Map(
  [SET, NOT, PREFIX, SUFFIX, RANGE, CIDR, ROUTE, REF].map((form) => [form.name, form]),
);

/** The form that a plain list was meant to be, if its star is missing or lacks the space after it. */
export function formMeantBy(tag: string): ValueSyntax | ConnectiveSyntax | undefined {
  return STAR_FORMS.get(tag.replace(/^\*/, ""));
}
