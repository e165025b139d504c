import { useState } from "preact/hooks";
import { useLocation } from "preact-iso";
import { type Schemas, send } from "../api/client";
import { createInstance, type Summary } from "../api/instance";
import { whyGuarded, whyNotRunning } from "../api/states";
import { watch } from "../ui/activity";
import { Choice } from "../ui/choice";
import { requireName, TypeName } from "../ui/confirm";
import { Check } from "../ui/field";
import { Form, type Values } from "../ui/form";
import { NameField, ordered, Sizing } from "./order";

const TARGETS = ["Into a new instance", "In place"] as const;

/** The instance whose data is restored, as its newest backup remembers it if it has been deleted. */
export interface Origin {
  id: string;
  name: string;
  flavor?: string | null;
  gigabytes: number;
  living?: Summary;
}

export function originOf(instance: Summary): Origin {
  const { id, name, flavor, volume } = instance;
  return { id, name, flavor: flavor.id, gigabytes: volume.size, living: instance };
}

/** A backup's id, or milliseconds since 1970. */
export function RestoreForm({ origin, point }: { origin: Origin; point: string | number }) {
  const { route } = useLocation();
  const [target, setTarget] = useState<(typeof TARGETS)[number]>(TARGETS[0]);
  const { id, name, living } = origin;
  const isInPlace = target === "In place";
  const canReplace = living && !living.replica_of && !whyGuarded(living) && !whyNotRunning(living);

  const replace = async (value: Values) => {
    requireName(value, name);
    const source: Schemas["PointRequest"] =
      typeof point === "string"
        ? { instance_id: id, type: "backup", backup_id: point }
        : { instance_id: id, type: "timestamp", restore_time: point };
    await watch(
      send("post", "/v3/{project}/instances/recovery", {}, { source, target: { instance_id: id } }),
    );
  };
  const copy = async (value: Values, token: string) => {
    const restorePoint =
      typeof point === "string"
        ? { backupRef: point }
        : { instance_id: id, time: new Date(point).toISOString() };
    const rest = {
      restorePoint,
      managed_root_password: true,
      backup_retention_days: value("backups") ? 7 : 0,
    };
    route(await createInstance(token, { ...ordered(value), ...rest }));
  };
  return (
    <Form submit="Restore" isDangerous={isInPlace} onSubmit={isInPlace ? replace : copy}>
      {(canReplace || isInPlace) && (
        <Choice label="Where to restore" options={TARGETS} value={target} onChange={setTarget} />
      )}
      {isInPlace ? (
        <>
          <p>
            This replaces all of its databases and users, and restarts it. If that fails, it keeps what it
            has.
          </p>
          <TypeName name={name} />
        </>
      ) : (
        <>
          <p>It will have the users and passwords of that time. Root gets a new password.</p>
          <NameField initial={`${name}-restored`} />
          <Check name="backups" label="Automatic backups" hint="Kept for 7 days." initial />
          <Sizing flavor={origin.flavor} gigabytes={origin.gigabytes} />
        </>
      )}
    </Form>
  );
}
