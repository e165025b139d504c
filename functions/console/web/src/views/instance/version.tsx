import { get, send } from "../../api/client";
import { engineName, seriesName } from "../../api/engines";
import type { InstanceProps } from "../../api/instance";
import { whyUnready } from "../../api/states";
import { pace, useResource } from "../../api/use-resource";
import { when } from "../../text";
import { watch } from "../../ui/activity";
import { requireName, TypeName } from "../../ui/confirm";
import { DialogButton } from "../../ui/dialog";
import { Field } from "../../ui/field";
import { Form, type Values } from "../../ui/form";
import { Card, Loaded } from "../../ui/page";
import { meaningOf, Status } from "../../ui/status";
import { Table } from "../../ui/table";

const MAJOR = "/v3/{project}/instances/{instance}/major-version";
const ATTEMPTS_SHOWN = 3;

async function load(instance: string) {
  const [{ available_versions: targets }, { inspection_reports }, { upgrade_reports }] = await Promise.all([
    get(`${MAJOR}/available-version`, { instance }),
    get(`${MAJOR}/inspection-histories`, { instance }),
    get(`${MAJOR}/upgrade-histories`, { instance }),
  ]);
  const attempts = [
    ...inspection_reports.map((each) => ({
      ...each,
      kind: "Rehearsal",
      to: each.target_version,
      time: each.check_time,
    })),
    ...upgrade_reports.map((each) => ({
      ...each,
      kind: "Upgrade",
      to: each.dst_database_version,
      time: each.start_time,
    })),
  ];
  return {
    targets,
    attempts: attempts.sort((a, b) => b.time.localeCompare(a.time)).slice(0, ATTEMPTS_SHOWN),
  };
}

export function Version({ instance }: InstanceProps) {
  const loaded = useResource(
    () => load(instance.id),
    [instance.id],
    ({ attempts }) => pace(attempts.some(({ result }) => result === "running")),
  );
  const { type, version_number, waiting_version_number: waiting } = instance.datastore;
  const [path, targets] = [{ instance: instance.id }, loaded.data?.targets ?? []];
  const hindrance = instance.replica_of
    ? "A replica is upgraded with its source."
    : targets.length
      ? whyUnready(instance)
      : "No host has a later series.";
  const target = (
    <Field
      name="target"
      label="Version"
      options={targets.map((version) => [version, seriesName(type, version)])}
    />
  );
  const rehearse = (value: Values) =>
    watch(send("post", `${MAJOR}/inspection`, path, { target_version: value("target") }));
  const upgrade = (value: Values) => {
    requireName(value, instance.name);
    return watch(send("post", `${MAJOR}/upgrade`, path, { target_version: value("target") }));
  };
  const actions = (
    <>
      <DialogButton label="Rehearse" title="Rehearse an upgrade" hindrance={hindrance}>
        <Form submit="Rehearse" onSubmit={rehearse}>
          <p>
            A copy is upgraded, while the instance serves on. The report says what would fail, or how long
            writes would stop.
          </p>
          {target}
        </Form>
      </DialogButton>
      <DialogButton label="Upgrade" title={`Upgrade ${instance.name}`} hindrance={hindrance}>
        <Form submit="Upgrade" isDangerous onSubmit={upgrade}>
          <p>
            It is rehearsed first, and keeps its address. Writes stop for some seconds, and there is no way
            back but a backup.
          </p>
          {target}
          <TypeName name={instance.name} />
        </Form>
      </DialogButton>
    </>
  );
  const about = `${engineName(instance)}, build ${version_number}${waiting ? `. A restart brings in ${waiting}` : ""}`;
  return (
    <Card title="Version" about={about} actions={actions}>
      <Loaded from={loaded}>
        {({ attempts }) => (
          <Table
            rows={attempts}
            id={({ id }) => id}
            columns={{
              Attempt: ({ kind, to }) => `${kind}: ${seriesName(type, to)}`,
              Report: ({ result, detail }) => <Status of={meaningOf(result)} reason={detail} />,
              Started: ({ time }) => when(time),
            }}
          />
        )}
      </Loaded>
    </Card>
  );
}
