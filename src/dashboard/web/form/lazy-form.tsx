import { lazy, Suspense, type ReactNode } from "react";
import { WhenReady } from "../ui/notices.tsx";

// Most visits need none of the form's libraries.
const FormPage = lazy(() => import("./form-page.tsx"));

export function LazyForm(): ReactNode {
  return (
    <Suspense fallback={<WhenReady state="loading">{null}</WhenReady>}>
      <FormPage />
    </Suspense>
  );
}
