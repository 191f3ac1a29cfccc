// The token, which is kept for as long as the tab.

const form = document.querySelector("#login");
const field = form.querySelector("input");

field.value = sessionStorage.getItem("token") ?? "";
field.addEventListener("input", () => sessionStorage.setItem("token", field.value));
form.addEventListener("submit", (event) => event.preventDefault());

export function askForToken() {
  form.hidden = false;
}

export function authorization() {
  const token = field.value.trim();
  return /^[!-~]+$/.test(token) ? { Authorization: `Bearer ${token}` } : {};
}
