import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import { get } from "../api/client";
import { useResource } from "../api/use-resource";
import { when } from "../text";
import { DialogButton } from "../ui/dialog";
import { Loaded, Notice } from "../ui/page";
import { nearest, type Span, Timeline } from "../ui/timeline";
import { type Origin, RestoreForm } from "./restore";

interface Props {
  origin: Origin;
  /** The times of its backups. */
  marks: number[];
}

async function loadSpans(instance: string): Promise<Span[]> {
  const { restore_time } = await get("/v3/{project}/instances/{instance}/restore-time", { instance });
  return restore_time
    .map(
      ({ start_time, end_time }): Span => [
        Math.ceil(start_time / 1000) * 1000,
        Math.floor(end_time / 1000) * 1000,
      ],
    )
    .filter(([start, end]) => start <= end);
}

export function RestoreTime({ none, ...props }: Props & { none: ComponentChildren }) {
  return (
    <Loaded from={useResource(() => loadSpans(props.origin.id), [props.origin.id])}>
      {(spans) => (spans.length ? <Picker {...props} spans={spans} /> : none)}
    </Loaded>
  );
}

function whyNot(spans: Span[], time: number) {
  if (Number.isNaN(time)) return "The time is incomplete.";
  const closest = nearest(spans, time);
  return closest !== time && `That time cannot be restored. The nearest is ${when(closest)}.`;
}

function Picker({ origin, spans, marks }: Props & { spans: Span[] }) {
  const [picked, pick] = useState<number>();
  const time = picked ?? Math.max(...spans.flat());
  const hindrance = whyNot(spans, time);
  return (
    <>
      <Timeline spans={spans} marks={marks} value={time} onChange={pick} />
      {hindrance && <Notice tone="warning">{hindrance}</Notice>}
      <div>
        <DialogButton
          label="Restore to this time"
          title={Number.isNaN(time) ? undefined : `Restore to ${when(time)}`}
          hindrance={hindrance}
          onOpen={() => pick(time)}
        >
          <RestoreForm origin={origin} point={time} />
        </DialogButton>
      </div>
    </>
  );
}
