import { SpocpError } from "../../base/errors.js";
import { type Diagnostic, diagnose } from "../diagnostic.js";
import type { PolicyFile } from "../policy-file.js";
import type { DataSection } from "./schema.js";
import { validateDocument } from "./validate.js";
import { type DataDocument, readDataFile } from "./yaml-file.js";

export interface ReadData {
  readonly documents: readonly { readonly document: DataDocument; readonly section: DataSection }[];
  readonly diagnostics: readonly Diagnostic[];
  /** False when an error may have hidden a group or an entity that rules name. */
  readonly isWhole: boolean;
}

export function readWhole({ path, bytes }: PolicyFile): ReadData {
  try {
    const file = readDataFile(path, bytes);
    const diagnostics = [...file.diagnostics];
    const documents = file.documents.map((document) => ({
      document,
      section: validateDocument(document, diagnostics),
    }));
    const keptNames = documents.every(({ document, section }) =>
      ["groups", "entities"].every((key) => key in section || !Object.hasOwn(Object(document.value), key)),
    );
    return { documents, diagnostics, isWhole: keptNames && file.diagnostics.length === 0 };
  } catch (error) {
    if (!(error instanceof SpocpError)) throw error;
    return { documents: [], diagnostics: [diagnose("error", { file: path }, error)], isWhole: false };
  }
}
