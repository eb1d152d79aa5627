// OpenSSL checks signatures, and pkijs validates each signed path. We choose the paths, because pkijs's own search
// takes the last certificate for the leaf, never returns from a loop, and cannot verify Ed25519.
import type { X509Certificate } from "node:crypto";
import { Certificate, CertificateChainValidationEngine } from "pkijs";
import { messageOf } from "../../base/errors.js";
import type { ParsedChain } from "../certificates.js";
import { certificateFault, pathLengthFault } from "./certificate-checks.js";
import { nameConstraintFault } from "./name-constraints.js";

/** Ten certificates that all sign each other form about a million paths. */
const MAX_SIGNATURE_CHECKS = 100;

interface Question {
  readonly roots: readonly X509Certificate[];
  readonly now: Date;
  readonly subjectId: string;
}

/** Why the chain's first certificate is not valid under any of the roots, or nothing if it is. */
export async function chainFault(chain: ParsedChain, question: Question): Promise<string | undefined> {
  let firstFault: string | undefined;
  for (const path of signedPaths(chain, question.roots)) {
    const fault = await pathFault(path, question).catch(
      (error: unknown) => `a certificate cannot be read: ${messageOf(error)}`,
    );
    if (fault === undefined) return undefined;
    firstFault ??= fault;
  }
  return firstFault ?? "the chain has no path to a trusted root";
}

/** Each path is leaf first. The search starts at the roots, so it never computes with a key that a stranger chose. */
function* signedPaths(chain: ParsedChain, roots: readonly X509Certificate[]): Generator<X509Certificate[]> {
  const distinct = [...new Map(chain.map((entry) => [entry.fingerprint256, entry])).values()];
  const queue = roots.map((root): ParsedChain => [root]);
  let checks = 0;
  for (const path of queue) {
    const [lowest] = path;
    if (lowest.raw.equals(chain[0].raw)) {
      yield path;
      continue;
    }
    for (const next of distinct) {
      if (!next.checkIssued(lowest) || path.some(({ raw }) => raw.equals(next.raw))) continue;
      if (checks++ < MAX_SIGNATURE_CHECKS && next.verify(lowest.publicKey)) queue.push([next, ...path]);
    }
  }
}

async function pathFault(signed: X509Certificate[], { now, subjectId }: Question): Promise<string | undefined> {
  const path: Certificate[] = [];
  for (const [at, { raw, publicKey }] of signed.entries()) {
    const certificate = Certificate.fromBER(new Uint8Array(raw));
    const isRoot = at === signed.length - 1;
    const fault = certificateFault(certificate, { now, publicKey, isRoot });
    if (fault) return `${at === 0 ? "the leaf" : isRoot ? "the root" : "an intermediate"} ${fault}`;
    path.push(certificate);
  }
  // A leaf that is itself among the roots is pinned, and has no path to validate.
  if (path.length === 1) return undefined;
  return pathLengthFault(path) ?? nameConstraintFault(path, subjectId) ?? (await libraryFault(path, now));
}

async function libraryFault(path: readonly Certificate[], now: Date): Promise<string | undefined> {
  const { result, resultMessage, certificatePath } = await new CertificateChainValidationEngine({
    trustedCerts: path.slice(-1),
    certs: path.slice(0, -1).reverse(),
    checkDate: now,
    findIssuer: async (certificate) => path.filter((_, at) => path[at - 1] === certificate),
  }).verify();
  if (!result) return `the path is not valid: ${resultMessage}`;
  // pkijs drops a certificate that repeats another's content under a different signature.
  const isWhole = certificatePath?.length === path.length && certificatePath[0] === path[0];
  return isWhole ? undefined : "the path holds a certificate twice";
}
