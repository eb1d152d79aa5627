// A prefix or suffix that stops inside a name, and so also matches the names of strangers.

import { printAtom } from "../../sexp/print.js";
import type { Literal } from "../patterns/pattern.js";
import type { Site } from "../patterns/site.js";
import type { Fault } from "./fault.js";

function boundary({ text, use }: Literal, stranger: string, ...meant: Literal[]): Fault {
  const message = `(* ${use} ${printAtom(text)}) does not stop at a boundary, so it also matches ${stranger}`;
  return { code: "open-boundary", message, meant, suggestion: "begin or end it at a boundary" };
}

/** A prefix that ends in punctuation is taken to be meant so. */
export function findPathPrefix({ text, use }: Literal): Fault | undefined {
  if (use !== "prefix" || /[/._:@~=(-]$/.test(text)) return undefined;
  const message = `(* prefix ${printAtom(text)}) ends inside a segment, so it also matches ${text}-other`;
  return { code: "path-prefix", message, reading: "for whole segments", meant: [{ text: `${text}/**`, use: "route" }] };
}

export function findHostBoundary(literal: Literal): Fault | undefined {
  const { text, use } = literal;
  if (use === "suffix" && /^-[^.]+\.[^.]+$/.test(text)) return boundary(literal, `evil${text}`);
  if (use === "suffix" && /^[a-z\d]/.test(text))
    return boundary(literal, `evil${text}`, { text, use: "atom" }, { text: `.${text}`, use });
  if (use !== "prefix" || !/[a-z\d]$/.test(text) || text.startsWith("[")) return undefined;
  const isWhole = DOMAIN.test(text);
  return boundary(
    literal,
    isWhole ? `${text}.evil.example` : `${text}x`,
    isWhole ? { text, use: "atom" } : { text: `${text}.`, use },
  );
}

export function findAddressBoundary(literal: Literal): Fault | undefined {
  if (literal.use !== "prefix" || /[.:]$/.test(literal.text)) return undefined;
  return { ...boundary(literal, `${literal.text}0…`), suggestion: "for a block, use (* cidr …)" };
}

const DOMAIN = /^(?:[a-z\d-]+\.)+[a-z]{2,}$/i;
const COMMON_DOMAIN = /\.(?:com|org|net|edu|gov|io|dev|example|test|internal|local)$/i;
const ADDRESS_TAG = /mail|upn|user|^id$|^sub$|^from$|^to$|sender|recipient/i;
const HOST_TAG = /host|domain|origin|authority|^hd$|^iss(?:uer)?$/i;

/** Where free text holds a host, an e-mail address, a URL or a SPIFFE ID. */
export function findTextBoundary(literal: Literal, { tag, parent }: Site): Fault | undefined {
  const { text, use } = literal;
  if (use !== "prefix" && use !== "suffix") return undefined;
  const isAddress = /^[^@\s]+@/.test(text) && DOMAIN.test(text.slice(text.indexOf("@") + 1));
  if (isAddress && (use === "prefix" || /^[a-z\d]/i.test(text)))
    return boundary(literal, use === "prefix" ? `${text}.evil.example` : `evil${text}`, { text, use: "atom" });
  if (use === "prefix") {
    if (/^spiffe:\/\/.*[a-z\d]$/i.test(text))
      return boundary(
        literal,
        `${text}-other`,
        /\/sa\/[^/]+$/.test(text) ? { text, use: "atom" } : { text: `${text}/`, use },
      );
    // The subjects of GitHub's, GitLab's and Kubernetes' tokens.
    if (/^(?:repo|project_path|system:serviceaccount):.*[a-z\d]$/i.test(text))
      return boundary(literal, `${text}-other`);
    if (!/^[a-z][a-z\d+.-]*:\/\/[^/?#]*[a-z\d]$/i.test(text)) return undefined;
    return boundary(
      literal,
      `${text}.evil.example`,
      /origin/i.test(tag) ? { text, use: "atom" } : { text: `${text}/`, use },
    );
  }
  if (!/^[a-z\d]/i.test(text)) return undefined;
  if (tag === "principal" || /^(?:ns|sa)\/|\/(?:ns|sa)\//.test(text))
    return boundary(literal, `…evil${text}`, { text: `/${text}`, use });
  const isMail = ADDRESS_TAG.test(tag) && (tag !== "id" || parent?.shape.isParty === true);
  if (!DOMAIN.test(text) || !(isMail || HOST_TAG.test(tag) || COMMON_DOMAIN.test(text))) return undefined;
  return boundary(literal, `${isMail ? "eve@" : ""}evil${text}`, { text: `${isMail ? "@" : "."}${text}`, use });
}
