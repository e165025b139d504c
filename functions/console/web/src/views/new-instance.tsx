import { useLocation } from "preact-iso";
import { createInstance } from "../api/instance";
import { canChange } from "../api/session";
import { chosenEngine, EngineField } from "../parts/engine-field";
import { NameField, ordered, Sizing } from "../parts/order";
import { Check } from "../ui/field";
import { Form, type Values } from "../ui/form";
import { Empty, Page } from "../ui/page";

export function NewInstance() {
  const { route } = useLocation();
  const create = async (value: Values, token: string) => {
    const datastore = chosenEngine(value);
    const page = await createInstance(token, {
      ...ordered(value),
      datastore,
      databases: [{ name: "app", character_set: datastore.type === "postgresql" ? undefined : "utf8mb4" }],
      managed_root_password: true,
      backup_retention_days: value("backups") ? 7 : 0,
      standby: value("standby") ? {} : undefined,
    });
    route(page);
  };
  return (
    <Page title="New instance" about="It begins with the database “app”, and a password for root.">
      {canChange() ? (
        <div class="card narrow">
          <Form submit="Create instance" onSubmit={create}>
            <NameField />
            <EngineField />
            <Check
              name="backups"
              label="Automatic backups"
              hint="Restore to any second of the last 7 days."
              initial
            />
            <Check
              name="standby"
              label="High availability"
              hint="A standby on another host gets each commit, and takes over if the primary is lost."
            />
            <Sizing gigabytes={10} />
          </Form>
        </div>
      ) : (
        <Empty title="A reader cannot create one" />
      )}
    </Page>
  );
}
