import { useRef, useState } from "preact/hooks";
import { messageOf, type Schemas, send } from "../../api/client";
import { listExtensions } from "../../api/lists";
import { useOnce } from "../../api/use-resource";
import { complain } from "../../ui/activity";
import { Button } from "../../ui/button";
import { Search } from "../../ui/choice";
import { CloseButton } from "../../ui/dialog";
import { Empty, Loaded, Notice } from "../../ui/page";
import { Table } from "../../ui/table";

type Extension = Schemas["RdsExtension"];

export function Extensions({
  instance,
  database,
  isReadOnly,
}: {
  instance: string;
  database: string;
  isReadOnly: boolean;
}) {
  const [words, setWords] = useState("");
  const [isBusy, setBusy] = useState(false);
  const [refusal, setRefusal] = useState("");
  const frame = useRef<HTMLDivElement>(null);
  const change = async (method: "post" | "put" | "delete", { name }: Extension) => {
    setBusy(true);
    setRefusal("");
    const body = { database_name: database, extension_name: name };
    await send(method, "/v3/{project}/instances/{instance}/extensions", { instance }, body).catch((error) =>
      frame.current?.isConnected ? setRefusal(messageOf(error)) : complain(error),
    );
    setBusy(false);
  };
  const actions = (extension: Extension) => {
    const { created, version, version_update } = extension;
    const shared = { look: "quiet", hindrance: isBusy && "Another change is running." } as const;
    return (
      <>
        {version !== version_update && (
          <Button
            label={`Update to ${version_update}`}
            {...shared}
            onPress={() => change("put", extension)}
          />
        )}
        <Button
          label={created ? "Drop" : "Install"}
          {...shared}
          onPress={() => change(created ? "delete" : "post", extension)}
        />
      </>
    );
  };
  return (
    <div ref={frame} class="stack">
      <Search label="Filter extensions" onChange={setWords} />
      {refusal && <Notice tone="bad">{refusal}</Notice>}
      <Loaded from={useOnce(() => listExtensions(instance, database), [instance, database])}>
        {(all) => (
          <Table
            rows={all.filter(({ name, description }) =>
              `${name} ${description}`.toLowerCase().includes(words),
            )}
            id={({ name }) => name}
            columns={{
              Name: ({ name, description, created }) => (
                <>
                  <strong>{name}</strong> {created && <span class="tag">Installed</span>}
                  <small class="muted">{description}</small>
                </>
              ),
              Version: ({ version }) => version,
            }}
            actions={isReadOnly ? undefined : actions}
            empty={<Empty title="No extension matches" />}
          />
        )}
      </Loaded>
      <CloseButton />
    </div>
  );
}
