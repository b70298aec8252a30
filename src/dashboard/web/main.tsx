import "./styles/tokens.css";
import "./styles/base.css";
import { createRoot } from "react-dom/client";
import { keepToken } from "./api.ts";
import { App } from "./app.tsx";
import { Boundary } from "./shell/boundary.tsx";

keepToken();
const root = document.getElementById("root");
if (root)
  createRoot(root, { onCaughtError: (error) => reportError(error) }).render(
    <Boundary>
      <App />
    </Boundary>,
  );
