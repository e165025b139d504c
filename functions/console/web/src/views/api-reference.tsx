import { useState } from "preact/hooks";
import { at } from "../api/base";
import { request } from "../api/client";
import { useResource } from "../api/use-resource";
import { Prose, type Schema, SchemaTree } from "../parts/schema";
import { Choice, Search } from "../ui/choice";
import { Empty, Loaded, Page } from "../ui/page";

interface Content {
  description?: string;
  content?: Record<string, { schema?: Schema }>;
}

interface Operation {
  tags: string[];
  summary: string;
  description?: string;
  parameters?: { name: string; required: boolean; description?: string; in: string; schema: Schema }[];
  requestBody?: Content;
  responses: Record<string, Content>;
}

interface Description {
  info: { description: string };
  paths: Record<string, Record<string, Operation>>;
  components: { schemas: Record<string, Schema> };
}

const load = async (): Promise<Description> => (await request("get", "/openapi.json")).json();

export function ApiReference() {
  const description = useResource(load, [], () => null);
  const download = (
    <a class="button" href={at("/openapi.json")}>
      openapi.json
    </a>
  );
  return (
    <Page title="API" actions={download}>
      <Loaded from={description}>{(loaded) => <Operations description={loaded} />}</Loaded>
    </Page>
  );
}

function Operations({ description }: { description: Description }) {
  const all = Object.entries(description.paths).flatMap(([path, item]) =>
    Object.entries(item).map(([method, operation]) => ({ ...operation, path, method: method.toUpperCase() })),
  );
  const apis = [...new Set(all.flatMap(({ tags }) => tags))].sort();
  const [api, setApi] = useState("Database");
  const [words, setWords] = useState("");
  const shown = all.filter(({ tags, method, path, summary }) =>
    words ? `${method} ${path} ${summary}`.toLowerCase().includes(words) : tags.includes(api),
  );
  return (
    <>
      <div class="about">
        <Prose text={description.info.description} />
      </div>
      <div class="toolbar">
        {words ? (
          <span class="muted">Of all APIs</span>
        ) : (
          <Choice label="API" options={apis} value={api} onChange={setApi} />
        )}
        <Search label="Filter operations" onChange={setWords} />
      </div>
      <div class="operations">
        {shown.map((entry) => (
          <Entry key={entry.method + entry.path} entry={entry} named={description.components.schemas} />
        ))}
        {!shown.length && <Empty title="No operation matches" />}
      </div>
    </>
  );
}

function Entry({
  entry,
  named,
}: {
  entry: Operation & { method: string; path: string };
  named: Record<string, Schema>;
}) {
  const [isOpen, setOpen] = useState(false);
  const part = (title: string, schema?: Schema) => (
    <section key={title}>
      <h2>{title}</h2>
      {schema ? <SchemaTree schema={schema} named={named} /> : <small class="muted">No body</small>}
    </section>
  );
  const schemaOf = ({ content }: Content) => Object.values(content ?? {})[0]?.schema;
  const parameters = (place: string) => {
    const there = entry.parameters?.filter((parameter) => parameter.in === place) ?? [];
    const properties = there.map(({ name, schema, description }) => [name, { ...schema, description }]);
    const required = there.filter((parameter) => parameter.required).map(({ name }) => name);
    return (
      there.length > 0 && part(`In the ${place}`, { properties: Object.fromEntries(properties), required })
    );
  };
  return (
    <details onToggle={({ currentTarget }) => setOpen(currentTarget.open)}>
      <summary>
        <span class={`method ${entry.method}`}>{entry.method}</span>
        <code>{entry.path}</code>
        <span class="muted">{entry.summary}</span>
      </summary>
      {isOpen && (
        <div class="operation">
          <Prose text={entry.description} />
          {["path", "query", "header"].map(parameters)}
          {entry.requestBody && part("Body", schemaOf(entry.requestBody))}
          {Object.entries(entry.responses).map(([status, reply]) =>
            part(status === "default" ? "A fault" : `${status}: ${reply.description}`, schemaOf(reply)),
          )}
        </div>
      )}
    </details>
  );
}
