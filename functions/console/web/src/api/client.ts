// Calls to the public APIs. Paths, parameters, bodies and replies get their types from /openapi.json.

import { signal } from "@preact/signals";
import { at } from "./base";
import type { components, paths } from "./described";
import { endSession, session } from "./session";
import { inPlainWords } from "./wording";

export type Schemas = components["schemas"];

type Method = "get" | "post" | "put" | "patch" | "delete";
type PathOf<M extends Method> = { [P in keyof paths]: paths[P][M] extends object ? P : never }[keyof paths];
type Given<T> = [NonNullable<T>] extends [never] ? unknown : Omit<NonNullable<T>, "project">;
type Json<T> =
  NonNullable<T> extends { content: { "application/json": infer Content } } ? Content : undefined;
/** A create that takes a client token cannot be sent without one. */
type Token<H> = [NonNullable<H>] extends [never]
  ? unknown
  : "X-Client-Token" extends keyof NonNullable<H>
    ? { token: string }
    : unknown;
type ParametersOf<O> = O extends { parameters: { path?: infer P; query?: infer Q; header?: infer H } }
  ? Given<P> & Given<Q> & Token<H>
  : never;
type BodyOf<O> = O extends { requestBody?: infer B } ? Json<B> : never;
type ReplyOf<O> = O extends { responses: infer R } ? Json<R[Exclude<keyof R, "default">]> : never;

/** A little longer than the gateway waits. */
const TIMEOUT_MS = 35_000;
const RDS_BAD_TOKEN = "DBS.280056";
/** Its 401 is about the old password. */
const OWN_PASSWORD = /^\/identity\/.*\/password$/;

/** Counts the changes that this page knows of. Whatever is on show is loaded again after each. */
export const changes = signal(0);

export class ApiError extends Error {
  constructor(
    message: string,
    readonly status: number,
  ) {
    super(message);
  }
}

export function messageOf(error: unknown): string {
  return inPlainWords(error instanceof Error ? error.message : String(error));
}

export async function get<P extends PathOf<"get">>(
  path: P,
  parameters: ParametersOf<paths[P]["get"]>,
): Promise<ReplyOf<paths[P]["get"]>> {
  return (await request("get", url(path, parameters))).json();
}

export async function send<M extends Exclude<Method, "get">, P extends PathOf<M>>(
  method: M,
  path: P,
  parameters: ParametersOf<paths[P][M]>,
  body?: BodyOf<paths[P][M]>,
): Promise<ReplyOf<paths[P][M]>> {
  const { token, ...rest } = parameters as { token?: string };
  try {
    const response = await request(method, url(path, rest), body, token ? { "X-Client-Token": token } : {});
    const text = await response.text();
    return text ? JSON.parse(text) : (undefined as never);
  } finally {
    // A request whose reply is lost may have changed something too.
    changes.value += 1;
  }
}

export async function request(
  method: Method,
  target: string,
  body?: unknown,
  extra: Record<string, string> = {},
) {
  const token = session.peek()?.token;
  const response = await fetch(at(target), {
    method: method.toUpperCase(),
    headers: { "Content-Type": "application/json", ...(token && { "X-Auth-Token": token }), ...extra },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => {
    const advice =
      "X-Client-Token" in extra
        ? "You can safely send it again."
        : "It may have got the request, so look before you repeat it.";
    throw new ApiError(
      `Wellhouse did not answer. ${method === "get" ? "Check your connection." : advice}`,
      0,
    );
  });
  if (response.ok) return response;

  // What is not JSON comes from a proxy, and its status is all that can be told.
  const fault = await response.json().catch(() => ({}));
  const isSignedOut = response.status === 401 || fault.error_code === RDS_BAD_TOKEN;
  if (isSignedOut && token && session.peek()?.token === token && !OWN_PASSWORD.test(target)) {
    endSession("Your session has ended. Sign in again to go on where you were.");
  }
  const [nested] = Object.values<{ message?: string } | null>(fault);
  const message = fault.error_msg ?? fault.message ?? nested?.message;
  throw new ApiError(message ?? `The request failed with status ${response.status}.`, response.status);
}

/** What the template does not name goes in the query. */
function url(template: string, parameters: unknown): string {
  const rest = new Map(Object.entries(parameters as object).filter(([, value]) => value !== undefined));
  const path = template.replace(/\{(\w+)\}/g, (_, name: string) => {
    const segment = String(name === "project" ? session.peek()?.project.id : rest.get(name));
    rest.delete(name);
    // Browsers resolve these even when escaped. Dropping the database ".." would delete its instance.
    if (/^\.{0,2}$/.test(segment)) throw new Error(`A browser cannot send the name "${segment}" in a URL.`);
    return encodeURIComponent(segment);
  });
  return rest.size ? `${path}?${new URLSearchParams([...rest])}` : path;
}
