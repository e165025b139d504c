import { send } from "../../api/client";
import { act, type Instance, type InstanceProps, isMysql } from "../../api/instance";
import { STANDBY_STATES, stateOf, whyNotRunning, whyUnchangeable, whyUnready } from "../../api/states";
import { ZoneField } from "../../parts/order";
import { when } from "../../text";
import { notify, watch } from "../../ui/activity";
import { ConfirmButton } from "../../ui/confirm";
import { DialogButton } from "../../ui/dialog";
import { Field, type Option } from "../../ui/field";
import { Form, type Values } from "../../ui/form";
import { Card, Empty, Facts } from "../../ui/page";
import { Status } from "../../ui/status";
import { Table } from "../../ui/table";
import { Lag } from "./lag";

const FAILOVER = "/v3/{project}/instances/{instance}/failover";
const STRATEGIES: Option[] = [
  ["reliability", "Wait for the primary, and lose nothing"],
  ["availability", "Fail over all the same"],
];

const modesOf = (instance: Instance): Option[] => [
  [isMysql(instance) ? "semisync" : "sync", "Wait for the standby"],
  ["async", "Do not wait"],
];

export function Standby({ instance }: InstanceProps) {
  const { rds, standby_state: standby } = instance;
  if (!standby) {
    return (
      <Card title="High availability" actions={<AddStandby instance={instance} />}>
        <Empty title="No standby">
          A standby on another host gets each commit, and takes over if the primary is lost.
        </Empty>
      </Card>
    );
  }
  const [mode, failover] = [rds.ha?.replication_mode, rds.last_failover];
  const [isEligible, isStopped] = [["ready", "behind"].includes(standby), instance.state === "stopped"];
  const label = (options: Option[], chosen?: string) => options.find(([value]) => value === chosen)?.[1];
  return (
    <Card title="High availability" actions={<Actions instance={instance} isEligible={isEligible} />}>
      <Table
        rows={rds.nodes}
        id={({ role }) => role}
        columns={{
          Role: ({ role }) => <strong>{role === "master" ? "Primary" : "Standby"}</strong>,
          Status: ({ role }) => (
            <Status of={role === "master" || isStopped ? stateOf(instance) : STANDBY_STATES[standby]} />
          ),
          Zone: ({ availability_zone }) => availability_zone,
          Lag: ({ role }) =>
            role !== "master" && isEligible && !whyUnready(instance) ? <Lag instance={instance.id} /> : "–",
        }}
      />
      <Facts
        of={{
          Commits:
            isEligible || isStopped || standby === "unknown" || mode === "async"
              ? label(modesOf(instance), mode)
              : "Do not wait, until the standby has caught up",
          "If the standby may lack writes": label(STRATEGIES, rds.switch_strategy),
          "Last failover": failover
            ? `${when(failover.time)}${failover.may_have_lost_writes ? ", may have lost writes" : ""}`
            : "None",
        }}
      />
    </Card>
  );
}

function Actions({ instance, isEligible }: InstanceProps & { isEligible: boolean }) {
  const [path, { ha, switch_strategy }] = [{ instance: instance.id }, instance.rds];
  const save = async (value: Values) => {
    const [mode, repairStrategy] = [value("mode"), value("strategy")];
    if (repairStrategy !== switch_strategy) {
      await send("put", `${FAILOVER}/strategy`, path, { repairStrategy });
      notify("The strategy is saved");
    }
    if (mode !== ha?.replication_mode) await watch(send("put", `${FAILOVER}/mode`, path, { mode }));
  };
  return (
    <>
      <ConfirmButton
        label="Drop the standby"
        look="wary"
        hindrance={whyUnchangeable(instance)}
        action={() => act(instance, { drop_standby: {} })}
      >
        The primary goes on alone, and nothing takes over if it is lost.
      </ConfirmButton>
      <DialogButton label="Change" title="How the standby is used" hindrance={whyNotRunning(instance)}>
        <Form submit="Save" onSubmit={save}>
          <Field name="mode" label="Commits" options={modesOf(instance)} initial={ha?.replication_mode} />
          <Field
            name="strategy"
            label="If the standby may lack writes"
            options={STRATEGIES}
            initial={switch_strategy}
          />
        </Form>
      </DialogButton>
      <ConfirmButton
        label="Switch over"
        hindrance={isEligible ? whyUnready(instance) : "The standby has not caught up."}
        action={() => watch(send("put", FAILOVER, path))}
      >
        The standby becomes the primary. No commit is lost, and clients must connect again.
      </ConfirmButton>
    </>
  );
}

function AddStandby({ instance }: InstanceProps) {
  const add = (value: Values) => {
    const body = { single_to_ha: { az_code_new_node: value("zone") || undefined } };
    return watch(send("post", "/v3/{project}/instances/{instance}/action", { instance: instance.id }, body));
  };
  const hindrance = instance.sleep_after_seconds
    ? "An instance that sleeps cannot have one."
    : whyUnready(instance);
  return (
    <DialogButton label="Add a standby" look="primary" hindrance={hindrance}>
      <Form submit="Add standby" onSubmit={add}>
        <p>The primary's data is copied to a server of the same size, while it goes on serving.</p>
        <ZoneField except={instance.availability_zone} />
      </Form>
    </DialogButton>
  );
}
