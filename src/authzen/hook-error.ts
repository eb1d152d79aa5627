import { messageOf, SpocpError } from "../base/errors.js";
import type { AuthzenHooks } from "./options.js";

/** For the operator alone: what a hook threw may hold anything. */
export class HookError extends SpocpError<"hook_failed"> {
  constructor(hook: keyof AuthzenHooks, cause: unknown) {
    super("hook_failed", `the ${hook} hook failed: ${messageOf(cause)}`, { cause });
  }
}
