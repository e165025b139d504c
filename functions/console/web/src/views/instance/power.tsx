import { send } from "../../api/client";
import type { InstanceProps } from "../../api/instance";
import { whyNotRunning } from "../../api/states";
import { attempt, watch } from "../../ui/activity";
import { Button } from "../../ui/button";
import { ConfirmButton } from "../../ui/confirm";

const ACTION = "/v3/{project}/instances/{instance}/action";

export function RestartButton({ instance }: InstanceProps) {
  const restart = () => watch(send("post", ACTION, { instance: instance.id }, { restart: {} }));
  return (
    <ConfirmButton
      label="Restart"
      title={`Restart ${instance.name}`}
      hindrance={whyNotRunning(instance)}
      action={restart}
    >
      Open connections are closed, and their unfinished transactions rolled back.
    </ConfirmButton>
  );
}

export function PowerButton({ instance }: InstanceProps) {
  const path = { instance: instance.id };
  if (instance.state === "stopped") {
    return (
      <Button label="Start" onPress={() => attempt(() => watch(send("post", `${ACTION}/startup`, path)))} />
    );
  }
  return (
    <ConfirmButton
      label="Stop"
      title={`Stop ${instance.name}`}
      hindrance={whyNotRunning(instance)}
      action={() => watch(send("post", `${ACTION}/shutdown`, path))}
    >
      It takes no connections until you start it, and keeps its data and its address.
    </ConfirmButton>
  );
}
