import type { ComponentChildren } from "preact";
import { useRef } from "preact/hooks";
import { act, type InstanceProps } from "../api/instance";
import { isChanging, isServing } from "../api/states";
import { attempt } from "../ui/activity";
import { Button } from "../ui/button";
import { Empty } from "../ui/page";

/** For what is read from the server itself. It stays for a dialog that is open in it. */
export function WhileServing({ instance, children }: InstanceProps & { children: ComponentChildren }) {
  const frame = useRef<HTMLDivElement>(null);
  const isShown = isServing(instance) || Boolean(frame.current?.querySelector("dialog"));
  return (
    <div ref={frame} class="stack">
      {isShown ? children : <NoServer instance={instance} />}
    </div>
  );
}

export function NoServer({ instance }: InstanceProps) {
  if (isChanging(instance))
    return <Empty title="Waiting for the server">This appears as soon as it takes logins.</Empty>;
  switch (instance.state) {
    case "asleep":
      return (
        <Empty
          title="It is asleep"
          actions={<Button label="Wake it" onPress={() => attempt(() => act(instance, { start: {} }))} />}
        >
          Any connection wakes it.
        </Empty>
      );
    case "stopped":
      return <Empty title="It is stopped">This appears once it is started.</Empty>;
    case "failed":
      return <Empty title="It has no server">It could not be built, and can only be deleted.</Empty>;
    default:
      return <Empty title="The server cannot be asked">This appears once it answers again.</Empty>;
  }
}
