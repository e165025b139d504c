import { sentence } from "../text";

const GOOD = /^(active|available|completed|in-use|normal|passed|ready)$/i;
const BAD = /^(abnormal|error.*|failed|silent|storage full)$/i;
const WARNING = /^(draining|shutdown|undecided)$/i;
const PLAINER: Record<string, string> = {
  BUILD: "Building",
  REBOOTING: "Restarting",
  SHUTDOWN: "Stopped",
  "in-use": "In use",
};

/** Whether a status, of any API, will change by itself soon. */
export const isBusy = (word: string) => ![GOOD, BAD, WARNING].some((kind) => kind.test(word));

export function Status({ word, reason }: { word: string; reason?: string | null }) {
  const tone = isBusy(word) ? "busy" : GOOD.test(word) ? "good" : BAD.test(word) ? "bad" : "warning";
  return (
    <>
      <span class={`status ${tone}`}>
        {PLAINER[word] ?? sentence(word.toLowerCase().replaceAll("_", " "))}
      </span>
      {reason && <small class="fault">{reason}</small>}
    </>
  );
}
