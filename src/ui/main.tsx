import { render } from "preact";
import { startRouting } from "./data/route.ts";
import { shareSession } from "./data/session.ts";
import { applyTheme, Page } from "./page.tsx";

applyTheme();
shareSession();
startRouting();
render(<Page />, document.body.appendChild(document.createElement("div")));
