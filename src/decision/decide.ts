import { randomUUID } from "node:crypto";
import type { Epoch } from "../policy/epoch.js";
import { ACTORS_HEADER, applyHeaders, evaluate, headerList, SUBJECT_HEADER } from "../policy/rules/evaluate.js";
import { linkQueries } from "../request/fields/queries.js";
import type { Query } from "../request/query.js";
import type { Situation } from "../request/situation.js";
import { type Decision, type DenialReason, type DryRunMatch, denial, type RequestSummary } from "./decision.js";

/** A request with its identities established, ready to be put to the rules. */
export interface Question {
  readonly epoch: Epoch;
  readonly situation: Situation;
  readonly query: Query;
  readonly summary: RequestSummary;
}

/** The one decision function: every link of the chain must be allowed, and then the request itself. */
export function decide({ epoch, situation, query, summary }: Question): Decision {
  const { ownedHeaders } = epoch;
  const subject = situation.subject?.id;
  const actors = situation.actors.length > 0 ? situation.actors.map(({ id }) => id) : undefined;
  const priorActors = actors && priorActorsOf(situation);
  const headers = new Map<string, string>();
  let dryRunMatches: DryRunMatch[] | undefined;
  let allowedBy: string | undefined;

  const queries = linkQueries(situation, query);
  queries.push(query);
  for (const asked of queries) {
    const { rule, dryRuns } = evaluate(epoch.index.candidates(asked), asked);
    for (const { name, effect } of dryRuns) {
      dryRunMatches ??= [];
      if (!dryRunMatches.some((match) => match.rule === name)) dryRunMatches.push({ rule: name, decision: effect });
    }
    if (rule?.effect !== "allow") {
      const isLink = asked !== query;
      const step = queries.indexOf(asked);
      const reason = isLink
        ? "delegation_denied"
        : rule
          ? "denied_by_rule"
          : reasonForNoRule({ epoch, situation, query });
      const detail = isLink
        ? `link ${step + 1}: ${actors?.[step]} may not act for ${actors?.[step + 1] ?? subject}`
        : undefined;
      const { status, message } = rule?.options ?? {};
      return denial(reason, {
        epoch: epoch.id,
        rule: rule?.name,
        subject,
        actors,
        priorActors,
        dryRunMatches,
        request: summary,
        ownedHeaders,
        status,
        message,
        detail,
      });
    }
    applyHeaders(rule, asked, headers);
    allowedBy = rule.name;
  }

  if (subject !== undefined) headers.set(SUBJECT_HEADER, headerList([subject]));
  if (actors !== undefined) headers.set(ACTORS_HEADER, headerList(actors));
  return {
    id: randomUUID(),
    decision: "allow",
    reason: "allowed",
    epoch: epoch.id,
    rule: allowedBy,
    subject,
    actors,
    priorActors,
    dryRunMatches,
    request: summary,
    ownedHeaders,
    headers,
  };
}

function reasonForNoRule({ epoch, situation, query }: Omit<Question, "summary">): DenialReason {
  // Only an HTTP client can come back with a token.
  const mayTryAgain =
    situation.subject === undefined && query.tag === "http" && epoch.data.credentials.kinds.length > 0;
  return mayTryAgain ? "unauthenticated" : "no_matching_rule";
}

function priorActorsOf({ subject, actors }: Situation): string[] | undefined {
  const named = [...actors, subject].flatMap((identity) => identity?.priorActors ?? []);
  return named.length > 0 ? named : undefined;
}
