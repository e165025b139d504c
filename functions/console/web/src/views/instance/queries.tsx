import { get, type Schemas, send } from "../../api/client";
import type { InstanceProps } from "../../api/instance";
import { useResource } from "../../api/use-resource";
import { WhileServing } from "../../parts/serving";
import { number } from "../../text";
import { ConfirmButton } from "../../ui/confirm";
import { Card, Empty, Loaded } from "../../ui/page";
import { Table } from "../../ui/table";

export function Queries({ instance }: InstanceProps) {
  return (
    <WhileServing instance={instance}>
      <Top instance={instance.id} />
    </WhileServing>
  );
}

function Top({ instance }: { instance: string }) {
  return (
    <Loaded
      from={useResource(
        () => get("/v1.0/{project}/instances/{instance}/top", { instance }),
        [instance],
        () => 3000,
      )}
    >
      {({ top }) => (
        <>
          <Card title="Sessions">
            <Sessions instance={instance} sessions={top.sessions} />
          </Card>
          <Card title="Top statements" about={top.note ?? "By the time that all their runs have taken."}>
            <Table
              rows={top.statements}
              id={(_, index) => String(index)}
              columns={{
                Statement: ({ statement, database }) => (
                  <>
                    <pre>{statement}</pre>
                    <small class="muted">{database}</small>
                  </>
                ),
                "Total (s)": ({ total_seconds }) => number(total_seconds),
                Runs: ({ calls }) => number(calls),
                "Mean (ms)": ({ mean_seconds }) => number(mean_seconds * 1000),
                Rows: ({ rows }) => number(rows),
              }}
              empty={<Empty title="No statements yet" />}
            />
          </Card>
        </>
      )}
    </Loaded>
  );
}

function Sessions({ instance, sessions }: { instance: string; sessions: Schemas["SessionView"][] }) {
  return (
    <Table
      rows={sessions}
      id={({ id }) => String(id)}
      columns={{
        Session: ({ id, user, client, database }) => (
          <>
            <strong>{id}</strong> {user}
            <small class="muted">{[database, client].filter(Boolean).join(", from ")}</small>
          </>
        ),
        State: ({ state, seconds, blocked_by }) => (
          <>
            {state}, for {number(Math.round(seconds))} s
            {blocked_by.length > 0 && <small class="waiting">Blocked by {blocked_by.join(", ")}</small>}
          </>
        ),
        Statement: ({ statement }) => <pre>{statement}</pre>,
      }}
      actions={({ id: session }) => (
        <ConfirmButton
          label="End"
          title={`End the session ${session}`}
          look="quiet"
          action={() =>
            send("delete", "/v1.0/{project}/instances/{instance}/sessions/{session}", {
              instance,
              session: String(session),
            })
          }
        >
          Its unfinished transaction is rolled back.
        </ConfirmButton>
      )}
      empty={<Empty title="Nobody is connected" />}
    />
  );
}
