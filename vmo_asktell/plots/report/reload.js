// Reloads the page of a running study, but not from under a reader who is using its controls.
{
  const inUse = "details[open], #filter:focus, #filter:not(:placeholder-shown), [aria-sort], " +
    "#controls:not([hidden]) #previous:enabled";
  const reload = () => document.querySelector(inUse) || location.reload();
  setInterval(reload, 1000 * document.body.dataset.reload);
}
