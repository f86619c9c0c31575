import type { VNode } from "preact";
import type { Template, TemplateList } from "../../server/schemas/templates.ts";
import { anyApp, useResource } from "../data/resource.ts";
import { pathOf, templatePath } from "../data/urls.ts";
import { Commit } from "../parts/facts.tsx";
import { type Column, Heading, Name, Search, Table, useSearch } from "../parts/frame.tsx";
import { Empty, ListLimits, Loaded } from "../parts/states.tsx";

const COLUMNS: readonly Column<Template>[] = [
  ["Name", (each) => <Name text={each.title ?? each.name} href={`#${templatePath(each)}`} note={each.description} />],
  ["Kind", ({ kind }) => kind, "faint"],
  ["App", ({ app }) => app.name, "faint"],
  ["Changed in", ({ revision }) => <Commit revision={revision} />],
];

export function TemplatesView(): VNode {
  const search = useSearch().trim();
  const show = (list: TemplateList): VNode => (
    <>
      <div class="card">
        {list.templates.length === 0 ? (
          <Empty icon="flow" title={search ? "No template matches" : "No templates to show"}>
            {search ? "Try part of a name or title." : "The apps have none, or you may not see them."}
          </Empty>
        ) : (
          <Table columns={COLUMNS} rows={list.templates} keyOf={templatePath} />
        )}
      </div>
      <ListLimits of={list} noun="templates" />
    </>
  );
  return (
    <>
      <Heading title="Templates">
        <Search label="Find a template" />
      </Heading>
      <Loaded from={useResource<TemplateList>(pathOf(["templates"], { search }), anyApp)}>{show}</Loaded>
    </>
  );
}
