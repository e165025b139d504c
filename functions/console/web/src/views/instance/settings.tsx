import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import { useLocation } from "preact-iso";
import { at } from "../../api/base";
import { send } from "../../api/client";
import { flavorName } from "../../api/flavors";
import { act, type Instance, type InstanceProps, update } from "../../api/instance";
import { whyBusy, whyUnchangeable } from "../../api/states";
import { ExpiryField, FlavorField, NameField, SleepField, StorageField } from "../../parts/order";
import { duration, gigabytes, when } from "../../text";
import { watch } from "../../ui/activity";
import { ConfirmButton, requireName, TypeName } from "../../ui/confirm";
import { DialogButton } from "../../ui/dialog";
import { Check } from "../../ui/field";
import { Form, type Values } from "../../ui/form";
import { Card } from "../../ui/page";
import { RestartButton } from "./power";
import { Version } from "./version";

interface SettingProps {
  title: string;
  now: string;
  verb?: string;
  hindrance?: string | false;
  onOpen?: () => void;
  save: (value: Values) => Promise<unknown>;
  children: ComponentChildren;
}

function Setting({ title, now, verb, hindrance, onOpen, save, children }: SettingProps) {
  const change = (
    <DialogButton label={verb ?? "Change"} title={title} hindrance={hindrance} onOpen={onOpen}>
      <Form submit={verb ?? "Save"} onSubmit={save}>
        {children}
      </Form>
    </DialogButton>
  );
  return <Card title={title} about={now} actions={change} />;
}

export function Settings({ instance }: InstanceProps) {
  const { name, rds, volume, expires, replicas, sleep_after_seconds: sleep } = instance;
  const { deletion_protection: isProtected, protect_contents: coversContents } = instance;
  const hindrance = whyUnchangeable(instance);
  const replicates = instance.standby_state ?? replicas ?? instance.replica_of;
  return (
    <div class="rows">
      <Setting
        title="Name"
        now={name}
        verb="Rename"
        save={(value) => update(instance, { name: value("name"), unique_name: true })}
      >
        <NameField initial={name} />
      </Setting>
      <Setting
        title="Size"
        now={flavorName(Number(rds.mem) * 1024, rds.cpu)}
        verb="Resize"
        hindrance={hindrance}
        save={(value) => act(instance, { resize: { flavorRef: value("flavor") } })}
      >
        <FlavorField initial={instance.flavor.id} hint="The server restarts." />
      </Setting>
      <Setting
        title="Storage"
        now={gigabytes(volume.size)}
        verb="Enlarge"
        hindrance={hindrance}
        save={(value) => act(instance, { resize: { volume: { gigabytes: value("size") } } })}
      >
        <StorageField initial={volume.size + 10} hint="It needs no restart, and cannot be undone." />
      </Setting>
      <Version instance={instance} />
      <Setting
        title="Sleep"
        now={sleep ? `When idle for ${duration(sleep)}` : "Never"}
        hindrance={replicates ? "An instance that replicates cannot sleep." : hindrance}
        save={(value) => update(instance, { sleep_after_seconds: Number(value("sleep")) })}
      >
        <SleepField
          initial={sleep}
          hint="The next connection wakes it. Turning this on or off restarts the server."
        />
      </Setting>
      <Expiry instance={instance} />
      <Card
        title="Restart"
        about="Brings in what waits for one."
        actions={<RestartButton instance={instance} />}
      />
      <Setting
        title="Deletion protection"
        now={isProtected ? (coversContents ? "On, with its contents" : "On") : "Off"}
        hindrance={Boolean(expires) && "Turn its expiry off first."}
        save={(value) =>
          update(instance, {
            deletion_protection: Boolean(value("on")),
            protect_contents: Boolean(value("contents")),
          })
        }
      >
        <Check name="on" label="Refuse to delete the instance" initial={isProtected} />
        <Check
          name="contents"
          label="With that, protect its contents"
          hint="No API drops a database, restores in place or resets it. SQL still can."
          initial={coversContents}
        />
      </Setting>
      <Delete instance={instance} />
    </div>
  );
}

function whyKept({ deletion_protection, replicas }: Instance) {
  if (deletion_protection) return "Turn its deletion protection off first.";
  return replicas ? "Delete or detach its read replicas first." : undefined;
}

function Expiry({ instance }: InstanceProps) {
  const { name, expires } = instance;
  const [erases, setErases] = useState(false);
  const save = (value: Values) => {
    if (erases) requireName(value, name);
    return update(instance, { ttl_seconds: Number(value("expiry")) });
  };
  return (
    <Setting
      title="Expiry"
      now={expires ? `It is erased at ${when(expires)}` : "Never"}
      hindrance={whyKept(instance)}
      onOpen={() => setErases(false)}
      save={save}
    >
      <ExpiryField
        hint="Counted from now. It is then erased, with no stay in the recycle bin."
        onChange={(seconds) => setErases(seconds !== "0")}
      />
      {erases && <TypeName name={name} />}
    </Setting>
  );
}

function Delete({ instance }: InstanceProps) {
  const { route } = useLocation();
  const remove = async () => {
    await watch(send("delete", "/v3/{project}/instances/{instance}", { instance: instance.id }));
    route(at("/console"));
  };
  const reason = whyKept(instance);
  const button = (
    <ConfirmButton
      label="Delete instance"
      look="wary"
      name={instance.name}
      hindrance={reason ?? whyBusy(instance)}
      action={remove}
    >
      {instance.replica_of
        ? "The replica is erased. Its source keeps the data."
        : "It goes to the recycle bin, unless the operator has turned that off. Manual backups stay, and automatic ones until their days have passed."}
    </ConfirmButton>
  );
  return <Card title="Delete" about={reason ?? "Removes the server and its data."} actions={button} />;
}
