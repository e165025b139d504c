import type { Tone } from "../api/states";
import { inPlainWords } from "../api/wording";
import { sentence } from "../text";

const GOOD = /^(available|completed|done|in-use|passed|ready|success)$/i;
const BAD = /^(error.*|failed|refused|silent)$/i;
const WARNING = /^(draining|undecided)$/i;
const PLAINER: Record<string, string> = { "in-use": "In use", silent: "Not reporting" };

/** Whether the status of a backup, a volume or the like will change by itself soon. */
export const isBusy = (word: string) => ![GOOD, BAD, WARNING].some((kind) => kind.test(word));

export function meaningOf(word: string): [label: string, Tone] {
  const tone = isBusy(word) ? "busy" : GOOD.test(word) ? "good" : BAD.test(word) ? "bad" : "warning";
  return [PLAINER[word] ?? sentence(word.toLowerCase().replaceAll("_", " ")), tone];
}

export function Status({ of: [label, tone], reason }: { of: [string, Tone]; reason?: string | null }) {
  return (
    <>
      <span class={`status ${tone}`}>{label}</span>
      {reason && <small class={tone === "bad" ? "fault" : "muted"}>{inPlainWords(reason)}</small>}
    </>
  );
}
