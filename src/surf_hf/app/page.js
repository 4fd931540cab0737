// What the page does in the browser: it sorts tables, follows links to controls, and saves downloads.
window.surf = {
    waitsForClick: ".surf-download, .surf-table, a[data-control]",

    // Gradio refuses a file that is too large with the one word "Error". This sees it first, so the page can say why.
    onTooLarge(mostBytes, trigger) {
        for (const kind of ["change", "drop"]) document.addEventListener(kind, (event) => {
            const file = event.target.closest?.(".surf-drop") && (event.dataTransfer ?? event.target).files?.[0];
            if (!file || file.size <= mostBytes) return;
            event.preventDefault();
            event.stopPropagation();
            if (kind === "drop") event.target.dispatchEvent(new Event("dragleave", {bubbles: true}));
            else event.target.value = "";
            trigger("submit", {name: file.name});
        }, true);
    },

    onPick(element, trigger) {
        for (const kind of ["click", "keydown"]) element.addEventListener(kind, (event) => {
            const row = event.target.closest("tr[tabindex]");
            if (row && (kind === "click" || event.key === "Enter")) trigger("submit", {key: row.cells[0].textContent});
        });
    },

    // No result is written on the server. The byte order mark tells Excel that the file is UTF-8.
    save(file) {
        if (!file) return;
        const link = document.createElement("a");
        link.href = URL.createObjectURL(new Blob(["\ufeff", file.text], {type: "text/csv"}));
        link.download = file.name;
        link.click();
        setTimeout(() => URL.revokeObjectURL(link.href), 60000);
    },

    sort(heading) {
        const sign = heading.ariaSort === "descending" ? 1 : -1, body = heading.closest("table").tBodies[0];
        for (const other of heading.parentNode.cells) other.ariaSort = null;
        heading.ariaSort = sign > 0 ? "ascending" : "descending";
        const compare = (a, b) => !a.textContent - !b.textContent || sign * (a.dataset.order
            ? a.dataset.order - b.dataset.order
            : a.textContent.localeCompare(b.textContent, undefined, {numeric: true}));
        body.append(...[...body.rows].sort((a, b) => compare(a.cells[heading.cellIndex], b.cells[heading.cellIndex])));
    },

    // A control may be in a folded section or on the first tab, and is not in the document until that has been shown.
    async reveal(option) {
        const shown = (selector) => [...document.querySelectorAll(selector)].filter((each) => each.offsetParent);
        const found = () => shown(`.surf-option-${option}`)[0];
        const pause = () => new Promise((done) => setTimeout(done, 150));
        const isOnFirstTab = /^(show|by|freq|horizon|target|change)/.test(option), opened = [];
        if (isOnFirstTab && !found()) shown('[role="tab"]')[0].click();
        for (await pause(); !found(); await pause()) {
            const [fold] = shown(`${isOnFirstTab ? ".surf-extras" : "#side"} button.label-wrap:not(.open)`);
            if (!fold || opened.includes(fold)) break;
            fold.click();
            opened.push(fold);
        }
        for (const fold of opened) if (!fold.parentNode.contains(found())) fold.click();
        await pause();
        found()?.scrollIntoView({block: "center"});
        found()?.querySelector("input")?.focus({preventScroll: true});
    },
};

document.addEventListener("click", (event) => {
    const link = event.target.closest("a[data-control]"), heading = event.target.closest(".surf-table th");
    if (event.target.closest(surf.waitsForClick) && document.activeElement.matches("input")) document.activeElement.blur();
    if (link) {
        event.preventDefault();
        surf.reveal(link.dataset.control);
    } else if (heading) surf.sort(heading);
}, true);

// Leaving a control redraws the answer, which would take a button or a row from under a press. So that waits for the click.
document.addEventListener("mousedown", (event) => {
    if (event.target.closest(surf.waitsForClick) && document.activeElement.matches("input")) event.preventDefault();
});
