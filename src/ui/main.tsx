import { render } from "preact";
import { startRouting } from "./data/route.ts";
import { shareSession } from "./data/session.ts";
import { Page } from "./page.tsx";
import { applyTheme } from "./parts/theme.tsx";

applyTheme();
shareSession();
startRouting();
render(<Page />, document.body.appendChild(document.createElement("div")));
