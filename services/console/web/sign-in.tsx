import { useMutation, useQuery } from "@tanstack/react-query";
import { useState, type ReactNode } from "react";
import { askHub, isPassing, signIn } from "./hub/client.ts";
import { beginSingleSignOn } from "./hub/single-sign-on.ts";
import { Failed } from "./parts/states.tsx";

export function SignIn({ reason }: { readonly reason: Error | undefined }): ReactNode {
  const [token, setToken] = useState("");
  // A fresh page holds nothing of whoever was signed in before, and stays at the same address.
  const attempt = useMutation({ mutationFn: signIn, onSuccess: () => location.reload() });
  const redirect = useMutation({ mutationFn: beginSingleSignOn, onMutate: () => attempt.reset() });
  const { data: hasProvider } = useQuery({
    queryKey: ["sign-in"],
    queryFn: async () => (await askHub<{ console: boolean }>("GET", "sign-in")).value.console,
    refetchInterval: ({ state }) => isPassing(state.error) && 3000,
  });
  const error = attempt.error ?? redirect.error ?? reason;
  return (
    <main className="alone">
      <form
        className="card stack"
        onSubmit={(event) => {
          event.preventDefault();
          attempt.mutate({ token: token.trim() });
        }}
      >
        <h1 className="brand">
          <img src="console/icon.svg" alt="" /> Sign in to Hopwise
        </h1>
        {error && (
          <Failed error={error} fix={attempt.error && "Check that the token is whole and has not been revoked."} />
        )}
        {hasProvider && (
          <button type="button" className="primary" disabled={redirect.isPending} onClick={() => redirect.mutate()}>
            Continue with single sign-on
          </button>
        )}
        <p>{hasProvider ? "Or run" : "Run"} this in a terminal, and open the link that it prints:</p>
        <pre className="command">hopwise console</pre>
        <label className="field">
          Or paste a token
          <input type="password" required autoComplete="off" onChange={({ target }) => setToken(target.value)} />
        </label>
        <button className={hasProvider ? undefined : "primary"} disabled={attempt.isPending}>
          Sign in
        </button>
      </form>
    </main>
  );
}
