import type { VNode } from "preact";
import type { Template, TemplateList } from "../../server/schemas/templates.ts";
import { anyApp, useResource } from "../data/resource.ts";
import { pathOf, templatePath } from "../data/urls.ts";
import { Commit } from "../parts/facts.tsx";
import { Heading, Search, Table, useSearch } from "../parts/frame.tsx";
import { Empty, ListLimits, Loaded } from "../parts/states.tsx";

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
          <Table heads={["Name", "Kind", "App", "Changed in"]}>
            {list.templates.map((template) => (
              <Row key={templatePath(template)} template={template} />
            ))}
          </Table>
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

function Row({ template }: { readonly template: Template }): VNode {
  return (
    <tr>
      <td>
        <a class="name" href={`#${templatePath(template)}`}>
          {template.title ?? template.name}
        </a>
        <small>{template.description}</small>
      </td>
      <td class="faint">{template.kind}</td>
      <td class="faint">{template.app.name}</td>
      <td>
        <Commit revision={template.revision} />
      </td>
    </tr>
  );
}
