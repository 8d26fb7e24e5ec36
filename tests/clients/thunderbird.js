// The half of thunderbird.py that runs inside Thunderbird's main window.
const { MailServices } = ChromeUtils.importESModule("resource:///modules/MailServices.sys.mjs");
const { cal } = ChromeUtils.importESModule("resource:///modules/calendar/calUtils.sys.mjs");

const main = Services.wm.getMostRecentWindow("mail:3pane");
const tabs = main.document.getElementById("tabmail");
const root = MailServices.accounts.localFoldersServer.rootFolder;

// Gives the first true value of `condition`. Marionette's time-out ends a wait that is in vain.
async function until(condition) {
  let value;

  while (!(value = await condition())) {
    await new Promise(resolve => main.setTimeout(resolve, 25));
  }
  return value;
}

async function prepare() {
  await until(() => main.gMailInit.delayedStartupFinished);
  main.moveTo(0, 0);
  main.resizeTo(main.screen.width, main.screen.height);
  root.QueryInterface(Ci.nsIMsgLocalMailFolder).createLocalSubfolder("Received");
  // A new profile's calendar is switched off.
  await until(() => cal.manager.getCalendars().length > 0);
  cal.manager.getCalendars()[0].setProperty("disabled", false);
}

function boldPieces(page) {
  const pieces = [];
  const nodes = page.createTreeWalker(page.body, page.defaultView.NodeFilter.SHOW_TEXT);

  while (nodes.nextNode()) {
    const { data, parentElement } = nodes.currentNode;

    if (data.trim() && parentElement.checkVisibility() &&
        page.defaultView.getComputedStyle(parentElement).fontWeight >= 600) {
      pieces.push(data.trim());
    }
  }
  return pieces;
}

function readScreen(pane) {
  const element = id => pane.document.getElementById(id);
  const page = element("messagepane").contentDocument;
  const bar = element("imip-bar");
  const badge = element("signedHdrIcon");
  const buttons = [...element("imip-view-toolbar").children].filter(button => !button.hidden);

  return {
    subject: pane.gMessage.mime2DecodedSubject,
    text: page.body.innerText,
    bold: boldPieces(page),
    pictures: [...page.images]
      .filter(image => image.checkVisibility() && !image.src.startsWith("chrome:"))
      .map(image => [image.naturalWidth, image.naturalHeight]),
    attachments: pane.currentAttachments.map(attachment => attachment.name),
    invitation_bar: bar.collapsed ? null : bar.querySelector("description").textContent,
    invitation_buttons: buttons.map(button => button.label),
    signature: badge.checkVisibility() ? badge.src.match(/signed-(\w+)/)[1] : null,
  };
}

function isLoaded(pane) {
  const page = pane?.msgLoaded && pane.document.getElementById("messagepane").contentDocument;

  return page?.body && page.readyState == "complete" &&
    pane.gReceivedSignatureCount >= pane.gExpectedSignatureCount &&
    // The bar gets its last words and its buttons once the calendar has been searched.
    (!pane.calImipBar.loadingItipItem || pane.calImipBar.itipItem);
}

// Thunderbird loads some messages twice, so the screen is read in the same turn as it is judged.
function openMail(mail) {
  const folder = root.getChildNamed("Received").QueryInterface(Ci.nsIMsgLocalMailFolder);

  tabs.closeOtherTabs(0);
  tabs.openTab("mailMessageTab", { messageURI: folder.getUriForMsg(folder.addMessage(mail)) });
  return until(() => isLoaded(tabs.currentAboutMessage) && readScreen(tabs.currentAboutMessage));
}

async function events() {
  const filter = Ci.calICalendar.ITEM_FILTER_ALL_ITEMS;
  const items = await cal.manager.getCalendars()[0].getItemsAsArray(filter, 0, null, null);
  const utc = time => time.getInTimezone(cal.dtz.UTC).icalString;

  return items.map(item => ({ title: item.title, start: utc(item.startDate), end: utc(item.endDate) }));
}

async function press(id) {
  const before = JSON.stringify(await events());

  tabs.currentAboutMessage.document.getElementById(id).doCommand();
  await until(async () => JSON.stringify(await events()) != before);
  return events();
}

function trust(certificate) {
  const store = Cc["@mozilla.org/security/x509certdb;1"].getService(Ci.nsIX509CertDB);

  store.addCertFromBase64(certificate, ",C,");
}
