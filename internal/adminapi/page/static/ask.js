// Requests to the admin listener.

const timeout = 5000;

// ask throws an Error in an operator's words unless the answer is a success.
export async function ask(method, path) {
  let response, body;
  try {
    // From the origin alone, since fetch refuses an address that has a password in it.
    response = await fetch(location.origin + path, { method, signal: AbortSignal.timeout(timeout) });
    body = await response.text();
  } catch (error) {
    throw new Error(error.name === "TimeoutError" ? `no answer in ${timeout / 1000} s` : "no connection");
  }
  if (response.ok) return body;
  if (response.status === 401) throw new Error("the token was refused, so reload the page to give it again");
  const isJSON = response.headers.get("Content-Type")?.includes("json");
  throw new Error(isJSON ? JSON.parse(body).error : `status ${response.status}`);
}
