/* An exchange on libosmo-sigtran, as point code 2. Its ASP connects to the loopback port in argv[1].
 *
 * It acknowledges resets, and releases every call as busy. It prints, as JSON, each change of its
 * ASP's state and the type of each ISUP message that it gets. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <osmocom/core/application.h>
#include <osmocom/core/fsm.h>
#include <osmocom/core/logging.h>
#include <osmocom/core/msgb.h>
#include <osmocom/core/select.h>
#include <osmocom/core/talloc.h>
#include <osmocom/sigtran/mtp_sap.h>
#include <osmocom/sigtran/osmo_ss7.h>
#include <osmocom/sigtran/sccp_sap.h>

enum { SELF = 2, NATIONAL = 2, ISUP = 5, IAM = 0x01, REL = 0x0c, GRS = 0x17, GRA = 0x29 };

static struct osmo_ss7_instance *ss7;

/* Answers on the same circuit. `octets` start with the message type. */
static void reply(const struct osmo_mtp_prim *to, const uint8_t *octets, size_t length)
{
    struct msgb *message = msgb_alloc_headroom(1024, 256, "ISUP");
    struct osmo_mtp_prim *request = (void *)msgb_put(message, sizeof *request);
    osmo_prim_init(&request->oph, MTP_SAP_USER, OSMO_MTP_PRIM_TRANSFER, PRIM_OP_REQUEST, message);
    request->u.transfer = to->u.transfer;
    request->u.transfer.opc = to->u.transfer.dpc;
    request->u.transfer.dpc = to->u.transfer.opc;
    /* The library's indication comes without the network indicator. */
    request->u.transfer.sio = MTP_SIO(ISUP, NATIONAL);
    message->l2h = msgb_put(message, 2 + length);
    memcpy(message->l2h, msgb_l2(to->oph.msg), 2);
    memcpy(message->l2h + 2, octets, length);
    osmo_ss7_user_mtp_xfer_req(ss7, request);
}

static int on_primitive(struct osmo_prim_hdr *header, void *unused)
{
    (void)unused;
    const struct osmo_mtp_prim *indication = (void *)header;
    if (header->primitive == OSMO_MTP_PRIM_TRANSFER && msgb_l2len(header->msg) >= 3) {
        const uint8_t *isup = msgb_l2(header->msg);
        printf("{\"event\":\"isup\",\"type\":%d}\n", isup[2]);
        if (isup[2] == GRS && msgb_l2len(header->msg) >= 6 && isup[5] < 32) {
            uint8_t range = isup[5], status_length = range / 8 + 1;
            uint8_t gra[8] = {GRA, 1, 1 + status_length, range};
            reply(indication, gra, 4 + status_length);
        } else if (isup[2] == IAM) {
            const uint8_t busy[] = {REL, 2, 0, 2, 0x82, 0x80 | 17};
            reply(indication, busy, sizeof busy);
        }
    }
    msgb_free(header->msg);
    return 0;
}

int main(int argc, char **argv)
{
    static const struct log_info no_categories;
    static struct osmo_ss7_user isup = {.name = "ISUP", .prim_cb = on_primitive};
    if (argc != 2)
        return 2;
    setlinebuf(stdout);
    void *context = talloc_named_const(NULL, 0, "exchange");
    osmo_init_logging2(context, &no_categories);
    log_set_use_color(osmo_stderr_target, 0);
    osmo_ss7_init();

    struct osmo_sccp_instance *sccp = osmo_sccp_simple_client(
        context, "exchange", SELF, OSMO_SS7_ASP_PROT_M3UA, 0, "127.0.0.1", atoi(argv[1]), "127.0.0.1");
    if (!sccp)
        return 1;
    ss7 = osmo_sccp_get_ss7(sccp);
    osmo_ss7_user_register(ss7, ISUP, &isup);

    struct osmo_ss7_asp *asp = llist_first_entry(&ss7->asp_list, struct osmo_ss7_asp, list);
    for (const char *last = "";; osmo_select_main(0)) {
        const char *state = asp->fi ? osmo_fsm_inst_state_name(asp->fi) : last;
        if (strcmp(state, last))
            printf("{\"event\":\"%s\"}\n", last = state);
    }
}
