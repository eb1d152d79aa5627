// The library's types, as the compiler resolves them, one fact on each line. Only exported types and those of Node or
// the language appear by name. Any other is spelt out where it is used, so its name and its file do not matter.
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import {
  API,
  type Checker,
  ModifierFlags,
  ModuleKind,
  type NodeHandle,
  SymbolFlags,
  type Symbol as TsSymbol,
  type Type,
} from "typescript/sync";
import { root } from "../../../scripts/lib/project.mjs";

/** Their type parameter comes and goes with the compiler's version. */
const BYTES = ["Uint8Array", "Buffer"];

export async function listExports(listed: string[]): Promise<string[]> {
  const values = Object.keys(await import(pathToFileURL(join(root, "dist/index.js")).href));
  const entry = join(root, "dist/index.d.ts");
  const api = new API({ cwd: root });
  try {
    const options = { strict: true, module: ModuleKind.NodeNext, types: ["node"] };
    const { checker } = api.createProgram([entry], options).getProject();
    const types = describeModule(checker, checker.getSymbolOfSourceFile(entry) as TsSymbol, listed);
    return [...values.map((name) => `${name} exists at run time`), ...types];
  } finally {
    api.close();
  }
}

function isForeign({ declarations }: TsSymbol): boolean {
  const dist = join(root, "dist").toLowerCase();
  return declarations.length > 0 && declarations.every(({ path }) => !path.toLowerCase().startsWith(dist));
}

function isHidden(declaration: NodeHandle | undefined): boolean {
  return Boolean(declaration?.resolve()?.modifierFlags & (ModifierFlags.Private | ModifierFlags.Protected));
}

function membersOf(type: Type): readonly Type[] {
  return type.isUnionType() ? type.getTypes() : [type];
}

function describeModule(checker: Checker, module: TsSymbol, listed: string[]): string[] {
  const exported = checker.getExportsOfModule(module).map((alias) => {
    const symbol = alias.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias;
    const type = symbol.flags & SymbolFlags.Type ? checker.getDeclaredTypeOfSymbol(symbol) : undefined;
    return { name: alias.name, symbol, type };
  });
  const named = exported
    .flatMap(({ name, type }) => (type && !type.isIntrinsicType() ? [{ name, members: membersOf(type) }] : []))
    .sort((a, b) => b.members.length - a.members.length || (a.name < b.name ? -1 : 1));
  const lines: string[] = [];
  /** The paths of the types being spelt out, so that one that holds itself ends. */
  const open = new Map<Type, string>();

  function describe(path: string, type: Type, { isDefinition = false, isOptional = false } = {}): void {
    if (type.isErrorType()) throw new Error(`the type of ${path} does not resolve`);
    let rest = membersOf(type).filter((member) => !isOptional || checker.typeToString(member) !== "undefined");
    for (const { name, members } of named) {
      // A definition lists its own members, so that they stay on the list when some get a name of their own.
      if (isDefinition && (name === path || members.length > 1)) continue;
      if (!members.every((member) => rest.includes(member))) continue;
      // What the list spells out stays spelt out when its type is exported later.
      if (!listed.includes(`${path}: ${name}`) && listed.some((line) => line.startsWith(path))) continue;
      lines.push(`${path}: ${name}`);
      rest = rest.filter((member) => !members.includes(member));
    }
    const objects = rest.filter((member) => member.isObjectType() || member.isIntersectionType());
    for (const member of rest) {
      if (!objects.includes(member)) lines.push(`${path}: ${checker.typeToString(member)}`);
      else if (open.has(member)) lines.push(`${path}: as ${open.get(member)}`);
      else describeObject(path, member, objects.length > 1);
    }
  }

  function describeObject(path: string, type: Type, isOneOfSeveral: boolean): void {
    open.set(type, path);
    const symbol = type.getSymbol();
    if (type.isTupleType()) {
      for (const [at, element] of checker.getTypeArguments(type).entries()) describe(`${path}[${at}]`, element);
    } else if (symbol && symbol.flags & (SymbolFlags.Class | SymbolFlags.Interface) && isForeign(symbol)) {
      const parameters = type.isTypeReference() && !BYTES.includes(symbol.name) ? checker.getTypeArguments(type) : [];
      if (parameters.length === 0) lines.push(`${path}: ${symbol.name}`);
      for (const [at, parameter] of parameters.entries()) describe(`${path}<${symbol.name} ${at}>`, parameter);
    } else {
      describeMembers(isOneOfSeveral ? `${path}{${requiredKeys(type)}}` : path, type);
    }
    open.delete(type);
  }

  function requiredKeys(type: Type): string {
    const required = type.getProperties().filter(({ flags }) => !(flags & SymbolFlags.Optional));
    return String(required.map(({ name }) => name).sort());
  }

  function describeMembers(path: string, type: Type): void {
    const isClass = Boolean((type.getSymbol()?.flags ?? 0) & SymbolFlags.Class);
    for (const property of type.getProperties()) {
      if (property.name.includes("#") || property.name === "prototype" || (isClass && isForeign(property))) continue;
      if (isHidden(property.valueDeclaration)) continue;
      const isOptional = Boolean(property.flags & SymbolFlags.Optional);
      // The compiler numbers a key such as Symbol.iterator.
      const member = `${path}.${property.name.replace(/@\d+$/, "")}`;
      if (!checker.isReadonlySymbol(property) && property.flags & SymbolFlags.Property) {
        lines.push(`${member} is writable`);
      }
      describe(isOptional ? `${member}?` : member, checker.getTypeOfSymbol(property), { isOptional });
    }
    for (const { keyType, valueType } of type.getIndexInfos()) {
      describe(`${path}[${checker.typeToString(keyType)}]`, valueType);
    }
    for (const [overload, signature] of [...type.getCallSignatures(), ...type.getConstructSignatures()].entries()) {
      if (isHidden(signature.declaration)) continue;
      const callee = `${path}${signature.isConstruct ? ".new" : ""}${"'".repeat(overload)}`;
      for (const [at, parameter] of signature.getParameters().entries()) {
        const declaration = parameter.valueDeclaration?.resolve();
        const isOptional = checker.isOptionalParameter(declaration);
        const mark = `${declaration.dotDotDotToken ? "..." : ""}${at}${isOptional ? "?" : ""}`;
        describe(`${callee}(${mark})`, checker.getTypeOfSymbol(parameter), { isOptional });
      }
      describe(`${callee}()`, signature.getReturnType());
    }
  }

  for (const { name, symbol, type } of exported) {
    if (type) describe(name, type, { isDefinition: true });
    if (symbol.flags & SymbolFlags.Value) describe(type ? `${name}.static` : name, checker.getTypeOfSymbol(symbol));
    if (!(symbol.flags & SymbolFlags.Class)) continue;
    const bases = [...(type?.getBaseTypes() ?? [])];
    for (const base of bases) {
      const parent = base.getSymbol() as TsSymbol;
      const isPublic = isForeign(parent) || exported.some(({ symbol }) => symbol === parent);
      if (isPublic) lines.push(`${name} extends ${parent.name}`);
      // A class in between that has no public name changes no `instanceof`.
      else bases.push(...(checker.getDeclaredTypeOfSymbol(parent).getBaseTypes() ?? []));
    }
  }
  return lines;
}
