import { SpocpError } from "../../base/errors.js";

/** A question about the past that the state directory cannot answer. */
export class HistoryError extends SpocpError<"not_recorded" | "history_unreadable"> {}
