import { type Denied, denialFor } from "../decision/decision.js";
import { RequestError } from "../request/request.js";
import { MAX_BODY_BYTES } from "./body.js";

export const WRONG_CONTENT_TYPE = "the content type must be application/json";

/** Why a whole request fails. `message` is all that the client learns. */
export function failureOf(error: unknown): { status: number; message: string; denial: Denied } {
  const { code, statusCode = 500 }: { code?: unknown; statusCode?: number } = Object(error);
  const refuse = (status: number, message: string): ReturnType<typeof failureOf> => ({
    status,
    message,
    denial: { ...denialFor(new RequestError(message), {}), status },
  });
  if (error instanceof RequestError) return refuse(400, error.message);
  if (code === "FST_ERR_CTP_BODY_TOO_LARGE") return refuse(413, `the body can have at most ${MAX_BODY_BYTES} bytes`);
  if (code === "FST_ERR_CTP_INVALID_MEDIA_TYPE") return refuse(400, WRONG_CONTENT_TYPE);
  if (statusCode < 500) return refuse(400, "the request cannot be read");
  const denial = denialFor(error, {});
  if (denial.reason === "internal") return { status: 500, message: "internal error", denial };
  return { status: 503, message: `no decision can be made now: ${denial.reason}`, denial };
}
