// Jobs that this page has started, and messages that belong to no form. They stay across views.

import { signal } from "@preact/signals";
import { useEffect } from "preact/hooks";
import { changes, get, messageOf } from "../api/client";
import { session } from "../api/session";
import type { Tone } from "../api/states";
import { useResource } from "../api/use-resource";
import { inPlainWords } from "../api/wording";
import { sentence } from "../text";
import { Icon } from "./icon";

interface Message {
  tone: Tone;
  text: string;
  detail?: string | null;
}

type Look = () => Promise<Message>;
type Entry = { key: number } & (Message | { look: Look });

/** A failure stays until it is dismissed. */
const SHOWN_MS = 5000;
const entries = signal<Entry[]>([]);
let latestKey = 0;

session.subscribe(() => {
  entries.value = [];
});

function add(entry: Message | { look: Look }) {
  entries.value = [...entries.value, { ...entry, key: ++latestKey }];
}

function dismiss(key: number) {
  entries.value = entries.value.filter((entry) => entry.key !== key);
}

export const notify = (text: string) => add({ tone: "good", text });

export const warn = (text: string) => add({ tone: "warning", text });

export const complain = (error: unknown) => add({ tone: "bad", text: messageOf(error) });

/** Shows what `look` says, until that is no longer busy. */
export const follow = (look: Look) => add({ look });

export async function watch<T extends { job_id?: string | null }>(started: Promise<T>): Promise<T> {
  const reply = await started;
  const id = reply.job_id;
  if (id) follow(() => lookAtJob(id));
  return reply;
}

export async function lookAtJob(id: string): Promise<Message> {
  const { job } = await get("/v3/{project}/jobs", { id });
  const text = [sentence(job.name), job.instance.name].filter(Boolean).join(": ");
  if (job.status === "Failed") return { tone: "bad", text, detail: job.fail_reason };
  if (job.ended) return { tone: "good", text, detail: "Done" };
  return { tone: "busy", text, detail: `${sentence(job.step ?? "running")}…` };
}

export function attempt(action: () => Promise<unknown>) {
  action().catch(complain);
}

export function Activity() {
  return (
    <div class="activity" role="status">
      {entries.value.map(({ key, ...entry }) =>
        "look" in entry ? (
          <Followed key={key} id={key} look={entry.look} />
        ) : (
          <Toast key={key} id={key} {...entry} />
        ),
      )}
    </div>
  );
}

function Followed({ id, look }: { id: number; look: Look }) {
  const { data, error } = useResource(look, [id], ({ tone }) => (tone === "busy" ? 400 : null));
  const hasEnded = data !== undefined && data.tone !== "busy";
  useEffect(() => {
    if (hasEnded) changes.value += 1;
  }, [hasEnded]);
  if (data) return <Toast id={id} {...data} />;
  return error ? <Toast id={id} tone="bad" text={messageOf(error)} /> : null;
}

function Toast({ id, tone, text, detail }: Message & { id: number }) {
  useEffect(() => {
    const timer = ["good", "warning"].includes(tone) ? setTimeout(() => dismiss(id), SHOWN_MS) : undefined;
    return () => clearTimeout(timer);
  }, [tone]);
  return (
    <div class="toast">
      <span class={`status ${tone}`} />
      <div>
        {text}
        {detail && <small class="muted">{inPlainWords(detail)}</small>}
      </div>
      <button type="button" class="quiet" aria-label="Dismiss" onClick={() => dismiss(id)}>
        <Icon name="close" />
      </button>
    </div>
  );
}
