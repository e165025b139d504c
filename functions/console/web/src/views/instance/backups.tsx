import { useState } from "preact/hooks";
import { get, type Schemas, send } from "../../api/client";
import type { InstanceProps } from "../../api/instance";
import { whyUnchangeable, whyUnready } from "../../api/states";
import { useOnce } from "../../api/use-resource";
import { BackupTable, marksOf, useBackups } from "../../parts/backup-table";
import { originOf } from "../../parts/restore";
import { RestoreTime } from "../../parts/restore-time";
import { counted } from "../../text";
import { watch } from "../../ui/activity";
import { requireName, TypeName } from "../../ui/confirm";
import { CloseButton, DialogButton } from "../../ui/dialog";
import { Field } from "../../ui/field";
import { Form, type Values } from "../../ui/form";
import { Card, Empty, Loaded, Notice } from "../../ui/page";

const POLICY = "/v3/{project}/instances/{instance}/backups/policy";

export function Backups({ instance }: InstanceProps) {
  const backups = useBackups(instance.id);
  const backUp = (value: Values, token: string) =>
    send(
      "post",
      "/v1.0/{project}/backups",
      { token },
      { backup: { instance: instance.id, name: value("name") } },
    );
  const actions = (
    <DialogButton label="Back up now" look="primary" hindrance={whyUnready(instance)}>
      <Form submit="Back up" onSubmit={backUp}>
        <p>The server goes on serving. The backup is kept until you delete it.</p>
        <Field
          name="name"
          label="Name"
          blame={/name/}
          initial={`manual-${new Date().toISOString().slice(0, 19).replace(/\D/g, "")}`}
        />
      </Form>
    </DialogButton>
  );
  return (
    <>
      <PointInTime instance={instance} marks={marksOf(backups.data ?? [])} />
      <Card title="Full backups" actions={actions}>
        <Loaded from={backups}>
          {(all) => (
            <BackupTable
              backups={all}
              origin={() => originOf(instance)}
              empty={<Empty title="No backups yet">Make one before a risky change.</Empty>}
            />
          )}
        </Loaded>
      </Card>
    </>
  );
}

function PointInTime({ instance, marks }: InstanceProps & { marks: number[] }) {
  const days = instance.rds.backup_strategy.keep_days;
  const policy = (
    <DialogButton
      label={days ? "Change policy" : "Turn on"}
      title="Automatic backups"
      hindrance={whyUnchangeable(instance)}
    >
      <LoadedPolicy instance={instance} />
    </DialogButton>
  );
  const none = days ? (
    <Empty title="Nothing to restore yet">
      Times appear once the first automatic backup and a log file are stored.
    </Empty>
  ) : (
    <Empty title="Automatic backups are off">
      With them, you can restore to any second of the days that you keep.
    </Empty>
  );
  return (
    <Card
      title="Restore to a time"
      about={days > 0 && `Backups and logs are kept for ${counted(days, "day")}.`}
      actions={policy}
    >
      <RestoreTime origin={originOf(instance)} marks={marks} none={none} />
    </Card>
  );
}

function LoadedPolicy({ instance }: InstanceProps) {
  const current = useOnce(() => get(POLICY, { instance: instance.id }));
  return (
    <div class="stack">
      <Loaded from={current}>
        {({ backup_policy }) => <Policy instance={instance} policy={backup_policy} />}
      </Loaded>
      {!current.data && <CloseButton />}
    </div>
  );
}

function Policy({ instance, policy }: InstanceProps & { policy: Schemas["PolicyFields"] }) {
  const { keep_days, start_time, period } = policy;
  const [days, setDays] = useState(String(keep_days || 7));
  const losesHistory = days !== "" && Number(days) < keep_days;
  const save = (value: Values) => {
    if (losesHistory) requireName(value, instance.name);
    const backup_policy = {
      keep_days: Number(days),
      start_time: value("window"),
      period: period ?? "1,2,3,4,5,6,7",
    };
    return watch(send("put", POLICY, { instance: instance.id }, { backup_policy }));
  };
  const hour = (count: number) => `${String(count % 24).padStart(2, "0")}:00`;
  const usual = start_time ?? "02:00-03:00";
  const windows = new Set([
    ...Array.from({ length: 24 }, (_, count) => `${hour(count)}-${hour(count + 1)}`),
    usual,
  ]);
  return (
    <Form
      submit={losesHistory ? "Save, and remove history" : "Save"}
      isDangerous={losesHistory}
      onSubmit={save}
    >
      <Field
        name="days"
        label="Days to keep"
        type="number"
        hint="0 turns them off."
        blame={/keep_days/}
        initial={days}
        onChange={setDays}
        autofocus
      />
      <Field
        name="window"
        label="Window (UTC)"
        blame={/start_time/}
        initial={usual}
        options={[...windows].sort().map((span) => [span, span])}
      />
      {losesHistory && (
        <>
          <Notice tone="warning">
            {Number(days) > 0 ? `Times from more than ${counted(Number(days), "day")} ago` : "All past times"}{" "}
            can then never be restored.
          </Notice>
          <TypeName name={instance.name} />
        </>
      )}
    </Form>
  );
}
