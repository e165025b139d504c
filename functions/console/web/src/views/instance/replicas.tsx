import { useLocation } from "preact-iso";
import {
  act,
  createInstance,
  type Instance,
  type InstanceProps,
  instancePage,
  loadInstance,
  update,
} from "../../api/instance";
import { isChanging, isServing, stateOf, whyNotRunning, whyUnready } from "../../api/states";
import { pace, useResource } from "../../api/use-resource";
import { NameField, ordered, Sizing } from "../../parts/order";
import { ConfirmButton } from "../../ui/confirm";
import { DialogButton } from "../../ui/dialog";
import { Form, type Values } from "../../ui/form";
import { Card, Empty, Facts, Loaded } from "../../ui/page";
import { Status } from "../../ui/status";
import { Table } from "../../ui/table";
import { Lag } from "./lag";

const lagOf = (replica: Instance) => (isServing(replica) ? <Lag instance={replica.id} /> : "–");

export function Replica({ instance, source }: InstanceProps & { source: string }) {
  return (
    <Loaded from={useResource(() => loadInstance(source), [source])}>
      {(followed) => (
        <Card
          title="Read replica"
          about={
            <span>
              It follows <a href={instancePage(source, "replication")}>{followed.name}</a>, and takes no
              writes.
            </span>
          }
          actions={<Actions replica={instance} source={followed} />}
        >
          <Facts of={{ Lag: lagOf(instance) }} />
        </Card>
      )}
    </Loaded>
  );
}

function Actions({ replica, source, look }: { replica: Instance; source: Instance; look?: "quiet" }) {
  const whyNotPromoted = source.standby_state
    ? "Its source has a standby. Switch over to that instead."
    : replica.expires
      ? "Turn its expiry off first."
      : (whyUnready(replica) ?? whyUnready(source));
  return (
    <>
      <ConfirmButton
        label="Promote"
        title={`Promote ${replica.name}`}
        look={look}
        hindrance={whyNotPromoted}
        action={() => act(replica, { promote_to_replica_source: {} })}
      >
        It takes the writes from then on, at its own address, and {source.name} becomes its replica. No commit
        is lost.
      </ConfirmButton>
      <ConfirmButton
        label="Detach"
        title={`Detach ${replica.name}`}
        look={look}
        name={replica.name}
        hindrance={whyNotRunning(replica)}
        action={() => update(replica, { replica_of: null })}
      >
        It becomes an instance of its own, which takes writes. It can never follow {source.name} again.
      </ConfirmButton>
    </>
  );
}

export function Replicas({ instance }: InstanceProps) {
  const { route } = useLocation();
  const replicas = useResource(
    async () =>
      Promise.all((await loadInstance(instance.id)).replicas?.map(({ id }) => loadInstance(id)) ?? []),
    [instance.id],
    (all) => pace(all.some(isChanging)),
  );
  const create = async (value: Values, token: string) =>
    route(await createInstance(token, { ...ordered(value), replica_of: instance.id }));
  const isFleeting = instance.sleep_after_seconds ?? instance.expires;
  const add = (
    <DialogButton
      label="Add a read replica"
      hindrance={isFleeting ? "An instance that sleeps or expires cannot have one." : whyUnready(instance)}
    >
      <Form submit="Create replica" onSubmit={create}>
        <NameField initial={`${instance.name}-replica`} />
        <Sizing flavor={instance.flavor.id} gigabytes={instance.volume.size} />
      </Form>
    </DialogButton>
  );
  return (
    <Card title="Read replicas" actions={add}>
      <Loaded from={replicas}>
        {(rows) => (
          <Table
            rows={rows}
            id={({ id }) => id}
            columns={{
              Name: ({ id, name }) => <a href={instancePage(id)}>{name}</a>,
              Status: (replica) => <Status of={stateOf(replica)} />,
              Zone: ({ availability_zone }) => availability_zone,
              Lag: lagOf,
            }}
            actions={(replica) => <Actions replica={replica} source={instance} look="quiet" />}
            empty={
              <Empty title="No read replicas">
                A replica has an address of its own, and takes reads off the primary.
              </Empty>
            }
          />
        )}
      </Loaded>
    </Card>
  );
}
