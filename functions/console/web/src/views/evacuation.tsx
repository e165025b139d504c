// The page takes a host's residents one by one. If it is closed, what has not begun to move stays.

import { useEffect, useState } from "preact/hooks";
import { ApiError, get, messageOf, type Schemas, send } from "../api/client";
import { listProjects } from "../api/fleet";
import type { Tone } from "../api/states";
import { type Resource, sleep } from "../api/use-resource";
import { nameFor } from "../api/wording";
import { lookAtJob } from "../ui/activity";
import { Check } from "../ui/field";
import { Form, type Values } from "../ui/form";
import { Empty, Loaded } from "../ui/page";
import { Status } from "../ui/status";
import { Table } from "../ui/table";

type Resident = Schemas["PlannedResident"];
type Progress = [label: string, Tone, reason?: string | null];

const EVACUATION = "/v1.0/{project}/mgmt/hosts/{host}/evacuation";
const LOOK_EVERY_MS = 500;
/** A pair takes two. More can only be other people's. */
const MOST_JOBS = 10;
/** A day's worth, which is more than any job's deadline for a move. */
const MOST_LOOKS = 86_400_000 / LOOK_EVERY_MS;

async function awaitJob(id: string, tell: (progress: Progress) => void) {
  for (let count = 0; count < MOST_LOOKS; count++) {
    // The move goes on, whether or not the page can see it.
    const { tone, detail } = await lookAtJob(id).catch((error) =>
      error instanceof ApiError && (error.status === 0 || error.status >= 500)
        ? { tone: "busy", detail: error.message }
        : Promise.reject(error),
    );
    if (tone === "bad") throw new Error(detail ?? "It has failed.");
    if (tone === "good") return;
    tell(["Moving", "busy", detail]);
    await sleep(LOOK_EVERY_MS);
  }
  throw new Error("It is still moving.");
}

async function moveOff(
  host: string,
  request: Schemas["EvacuationRequest"],
  tell: (progress: Progress) => void,
) {
  for (let count = 0; count < MOST_JOBS; count++) {
    const { job_id } = await send("post", EVACUATION, { host }, request);
    if (!job_id) return tell(["Moved", "good"]);
    await awaitJob(job_id, tell);
  }
  throw new Error("Other changes keep it busy.");
}

function planned({ problem, destination, changes_address }: Resident): Progress {
  if (problem) return ["Cannot leave", "bad", problem];
  const where = destination
    ? `To ${nameFor(destination) ?? destination}`
    : "It is busy, and is placed when it is free";
  return changes_address ? ["Its address would change", "warning", where] : ["Can leave", "idle", where];
}

export function Evacuation({ host }: { host: string }) {
  const [plan, setPlan] = useState<Resource<Resident[]>>({});
  const [progress, setProgress] = useState<Record<string, Progress>>({});
  // It is not loaded again after each change, so that those which have left stay in the list.
  useEffect(() => {
    Promise.all([get(EVACUATION, { host }), listProjects()]).then(
      ([{ residents }]) => setPlan({ data: residents }),
      (error) => setPlan({ error }),
    );
  }, []);

  const evacuate = async (value: Values) => {
    await send("put", "/v1.0/{project}/mgmt/hosts/{host}/drain", { host });
    const allowed = { change_address: Boolean(value("addresses")), accept_losses: Boolean(value("losses")) };
    // More may have come before it was drained.
    const { residents } = await get(EVACUATION, { host });
    setPlan({ data: residents });
    for (const { id } of residents) {
      const tell = (now: Progress) => setProgress((before) => ({ ...before, [id]: now }));
      await moveOff(host, { resident: id, ...allowed }, tell).catch((error) =>
        tell(["Stays", "bad", messageOf(error)]),
      );
    }
    const left = (await get(EVACUATION, { host })).residents.length;
    if (left) throw new Error(`The host is not empty: ${left} could not leave it.`);
    return <p>The host is empty, and takes no new work until you undrain it.</p>;
  };
  const status = (resident: Resident) => {
    const [label, tone, reason] = progress[resident.id] ?? planned(resident);
    return <Status of={[label, tone]} reason={reason} />;
  };
  return (
    <Form submit="Evacuate" onSubmit={evacuate}>
      <p>Each instance pauses for a moment as it moves. Keep this page open until all have.</p>
      <Loaded from={plan}>
        {(residents) => (
          <Table
            rows={residents}
            id={({ id }) => id}
            columns={{
              Name: ({ id, name, type }) => (
                <>
                  <strong>{name || id}</strong> {type === "volume" && <span class="tag">Volume</span>}
                </>
              ),
              Project: ({ tenant_id }) => nameFor(tenant_id),
              Status: status,
            }}
            empty={<Empty title="Nothing is on this host" />}
          />
        )}
      </Loaded>
      <Check name="addresses" label="Also move those whose address would change" />
      <Check
        name="losses"
        label="Also move those that would lose the rows of unlogged tables, or their slots"
      />
    </Form>
  );
}
