import { renameSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, it, vi } from "vitest";
import { TlsFiles } from "../../src/net/tls-files.js";
import { makeCa, makeLeaf, type TestCertificate } from "../support/certificates.js";
import { afterThisTest, type Files, tempDirectory } from "../support/files.js";
import { eventually } from "../support/waiting.js";

it("follows a Secret's swapped link, and keeps the last good pair meanwhile", async () => {
  const [one, two] = await Promise.all([makeLeaf(), makeLeaf()]);
  const folder = tempDirectory({
    "1/crt": one.pem,
    "1/key": one.privateKeyPem,
    "2/crt": two.pem,
    "2/key": two.privateKeyPem,
  });
  const swap = (target: string) => {
    symlinkSync(target, join(folder, "next"));
    renameSync(join(folder, "next"), join(folder, "..data"));
  };
  swap("1");
  const paths = { certFile: join(folder, "..data/crt"), keyFile: join(folder, "..data/key") };
  const onError = vi.fn();
  await expect(TlsFiles.open({ ...paths, clientCaFile: paths.keyFile }, { onError })).rejects.toThrow(
    "not a list of PEM",
  );
  const files = await TlsFiles.open(paths, { onError, pollMs: 5 });
  afterThisTest(() => files.close());

  swap("gone");
  await eventually(() => expect(onError).toHaveBeenCalled());
  expect(files.current.cert.toString()).toBe(one.pem);
  swap("2");
  await eventually(() => expect(files.current.cert.toString()).toBe(two.pem));
});

describe("PEM files as people save them", () => {
  let leaf: TestCertificate;
  let ca: TestCertificate;
  let clean: { cert: string; key: string; ca: string };
  beforeAll(async () => {
    ca = await makeCa();
    leaf = await makeLeaf({ issuer: ca });
    const bundle = (...parts: TestCertificate[]) => parts.map(({ certificate }) => certificate.toString()).join("");
    clean = { cert: bundle(leaf, ca), key: leaf.privateKeyPem, ca: bundle(ca, await makeCa()) };
  });

  async function open(files: Files) {
    const folder = tempDirectory({ ...clean, ...files });
    const paths = { certFile: join(folder, "cert"), keyFile: join(folder, "key"), clientCaFile: join(folder, "ca") };
    const opened = await TlsFiles.open(paths, { onError: vi.fn() });
    opened.close();
    return Object.fromEntries(Object.entries(opened.current).map(([name, pem]) => [name, pem.toString()]));
  }

  it.each<[string, (pem: string) => string | Buffer]>([
    ["in UTF-16", (pem) => Buffer.from(`\ufeff${pem.replaceAll("\n", "\r\n")}`, "utf16le")],
    ["with lone CRs", (pem) => pem.replaceAll("\n", "\r")],
    ["indented", (pem) => pem.replace(/^(?=.)/gm, "    ")],
    ["joined with no line end", (pem) => pem.replace("\n-----BEGIN", "-----BEGIN")],
    ["joined, each with a BOM", (pem) => pem.replace(/\n?-----BEGIN/g, "\ufeff-----BEGIN")],
  ])("reads them %s", async (_, save) => {
    expect(await open({ cert: save(clean.cert), key: save(clean.key), ca: save(clean.ca) })).toEqual(clean);
  });

  it("reads a key and a chain from one file, with notes between them", async () => {
    const both = `subject=CN=shop\n${clean.cert}Key Attributes: none\n${clean.key}`;
    expect(await open({ cert: both, key: both })).toMatchObject({ cert: both, key: both });
  });

  it("passes over a certificate of the chain that is commented out", async () => {
    const retired = (await makeLeaf()).certificate.toString().replace(/^(?=.)/gm, "# ");
    const cert = `${retired}${clean.cert}${retired}`;
    expect(await open({ cert })).toMatchObject({ cert });
    await expect(open({ cert: retired })).rejects.toThrow("certificate 1 has text before");
  });

  it("never brings into force a certificate that is indented beside others that are not", async () => {
    const retired = (await makeCa()).certificate.toString().replace(/^(?=.)/gm, "  ");
    expect(await open({ cert: retired + clean.cert })).toMatchObject({ cert: retired + clean.cert });
    await expect(open({ ca: clean.ca + retired })).rejects.toThrow("certificate 3 has text before");
  });

  const encrypted = (type: "pkcs8" | "sec1") =>
    leaf.privateKey.export({ type, format: "pem", cipher: "aes-256-cbc", passphrase: "secret" });

  it.each<[string, string, () => string | Buffer]>([
    ["cert", "it is empty", () => ""],
    ["cert", "it has no -----BEGIN line", () => leaf.certificate.raw],
    ["cert", "its first block is PRIVATE KEY", () => clean.key],
    ["cert", "certificate 2 is cut off", () => clean.cert.slice(0, -100)],
    ["key", "its first block is CERTIFICATE", () => clean.cert],
    ["key", "it is cut off", () => clean.key.slice(0, 100)],
    ["key", "it needs a passphrase", () => encrypted("pkcs8")],
    ["key", "it needs a passphrase", () => encrypted("sec1")],
    ["ca", "certificate 1 is cut off", () => `${clean.ca.slice(0, 100)}\n${clean.ca}`],
    ["ca", "certificate 3 has text before", () => `${clean.ca}# ${ca.pem}`],
  ])("names the %s file and says that %s", async (name, cause, content) => {
    await expect(open({ [name]: content() })).rejects.toMatchObject({
      code: "invalid_tls",
      message: expect.stringMatching(new RegExp(`/${name} .*: ${cause}`)),
    });
  });
});
