import { useLocation } from "preact-iso";
import { act, createInstance, type InstanceProps, instancePage, type Summary } from "../../api/instance";
import { whyGuarded, whyNotRunning, whyUnready } from "../../api/states";
import { InstanceTable, treeOf, useInstances } from "../../parts/instance-table";
import { ExpiryField, NameField, SleepField } from "../../parts/order";
import { when } from "../../text";
import { ConfirmButton } from "../../ui/confirm";
import { DialogButton } from "../../ui/dialog";
import { Check } from "../../ui/field";
import { Form, type Values } from "../../ui/form";
import { Card, Empty, Loaded } from "../../ui/page";

export function NewBranch({ instance }: InstanceProps) {
  const { route } = useLocation();
  const create = async (value: Values, token: string) => {
    const page = await createInstance(token, {
      name: value("name"),
      branch_of: { id: instance.id, schema_only: Boolean(value("schema")) },
      managed_root_password: true,
      sleep_after_seconds: Number(value("sleep")) || undefined,
      ttl_seconds: Number(value("expiry")) || undefined,
    });
    route(page);
  };
  const hindrance = !["stopped", "backing_up"].includes(instance.state) && whyUnready(instance);
  return (
    <DialogButton label="New branch" title={`New branch of ${instance.name}`} hindrance={hindrance}>
      <Form submit="Create branch" onSubmit={create}>
        <NameField initial={`${instance.name}-branch`} />
        <div class="fields">
          <SleepField />
          <ExpiryField hint="It is then erased, with no stay in the recycle bin." />
        </div>
        <Check name="schema" label="Only the schema" hint="Its tables are empty." />
      </Form>
    </DialogButton>
  );
}

function Reset({ branch, look }: { branch: Summary; look?: "quiet" }) {
  return (
    <ConfirmButton
      label="Reset"
      title="Reset the branch"
      look={look}
      name={branch.name}
      hindrance={whyGuarded(branch) ?? whyNotRunning(branch)}
      action={() => act(branch, { reset_branch: {} })}
    >
      It gets its source's present data, and loses its own. Its address and root's password stay.
    </ConfirmButton>
  );
}

export function Branches({ instance }: InstanceProps) {
  return (
    <Loaded from={useInstances()}>
      {({ instances, flavors }) => (
        <>
          <Source instance={instance} source={instances.find(({ id }) => id === instance.branch_of?.id)} />
          <Card title="Branches">
            <InstanceTable
              rows={treeOf(
                instances.filter(({ replica_of }) => !replica_of),
                instance.id,
              )}
              flavors={flavors}
              actions={(branch) => <Reset branch={branch} look="quiet" />}
              empty={
                <Empty title="No branches">
                  A branch begins with a copy of this data, and changes nothing here.
                </Empty>
              }
            />
          </Card>
        </>
      )}
    </Loaded>
  );
}

function Source({ instance, source }: InstanceProps & { source?: Summary }) {
  if (!instance.branch_of) return null;
  const about = (
    <span>
      It began with the data that{" "}
      {source ? <a href={instancePage(source.id, "branches")}>{source.name}</a> : "a deleted instance"} had at{" "}
      {when(instance.branch_of.as_of)}.
    </span>
  );
  return <Card title="Source" about={about} actions={source && <Reset branch={instance} />} />;
}
