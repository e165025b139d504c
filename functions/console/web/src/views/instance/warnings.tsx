import { type Instance, type InstanceProps, instancePage } from "../../api/instance";
import { isChanging } from "../../api/states";
import { inPlainWords } from "../../api/wording";
import { Notice } from "../../ui/page";
import { RestartButton } from "./power";

const OF_STATES: Partial<Record<Instance["state"], ["bad" | "warning", string]>> = {
  down: ["bad", "The server is not running. Its host keeps trying to start it."],
  not_answering: ["bad", "The server is running, and does not answer."],
  not_reporting: [
    "warning",
    "Its host has stopped reporting. The server may well be serving, but it cannot be changed or backed up.",
  ],
};

function standbyWarning(instance: Instance) {
  const { state, standby_state, rds } = instance;
  if (state === "stopped") return undefined;
  if (standby_state === "down")
    return "The standby is down, so no failover is possible. Commits do not wait for it.";
  if (standby_state === "behind") return "The standby is far behind, so a failover would be slow.";
  if (standby_state !== "building" || isChanging(instance)) return undefined;
  return rds.switch_strategy === "availability"
    ? "The standby is catching up, so a failover now could lose writes."
    : "The standby is catching up. No failover is possible until it has.";
}

export function Warnings({ instance }: InstanceProps) {
  const { state, restart_required, fault, rds } = instance;
  const [trouble, standby] = [OF_STATES[state], standbyWarning(instance)];
  return (
    <>
      {fault && <Notice tone="bad">{inPlainWords(fault.message)}</Notice>}
      {trouble && <Notice tone={trouble[0]}>{trouble[1]}</Notice>}
      {standby && <Notice tone="warning">{standby}</Notice>}
      {state === "storage_full" && (
        <Notice tone="bad">
          <span>
            Its storage is full. <a href={instancePage(instance.id, "settings")}>Enlarge it</a> to write
            again.
          </span>
        </Notice>
      )}
      {rds.archive_failing && (
        <Notice tone="warning">
          Its log cannot be sent to the bucket, so recent times cannot be restored.
        </Notice>
      )}
      {restart_required && state !== "stopped" && (
        <Notice tone="warning">
          A parameter waits for a restart. <RestartButton instance={instance} />
        </Notice>
      )}
    </>
  );
}
