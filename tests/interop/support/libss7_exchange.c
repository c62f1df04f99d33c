/* An exchange on libss7, as point code 2, with its signalling link on the descriptor in argv[1].
 *
 * It takes one order a line, "MESSAGE CIC [VALUE]", and prints each event of the library as JSON.
 * It acknowledges releases, resets and blocking by itself; all else waits for an order. */

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>

#include <libss7.h>

enum { GATEWAY = 1, SELF = 2, CICS = 4096, GROUP = 255, MAINTENANCE = 0, HARDWARE = 1 };

static struct isup_call *calls[CICS];

#define REPORT(name, cic, format, ...) \
    printf("{\"event\":\"%s\",\"cic\":%d" format "}\n", name, cic __VA_OPT__(, ) __VA_ARGS__)

static void on_message(struct ss7 *ss7, char *text)
{
    (void)ss7;
    printf("message: %.*s\n", (int)strcspn(text, "\n"), text);
}

static void on_error(struct ss7 *ss7, char *text)
{
    (void)ss7;
    printf("objection: %.*s\n", (int)strcspn(text, "\n"), text);
}

/* The library gives a call up by itself when a message breaks the procedures. */
static int on_hangup(struct ss7 *ss7, int cic, unsigned dpc, int cause, int action)
{
    (void)ss7;
    printf("objection: gave up circuit %d of %u: cause %d, action %d\n", cic, dpc, cause, action);
    return SS7_CIC_IDLE;
}

static void on_not_in_service(struct ss7 *ss7, int cic, unsigned dpc)
{
    (void)ss7;
    printf("objection: circuit %d of %u is not in service\n", cic, dpc);
}

static void forget(struct ss7 *ss7, struct isup_call *call, int lock)
{
    (void)ss7, (void)lock;
    for (int cic = 0; cic < CICS; cic++)
        if (calls[cic] == call)
            calls[cic] = NULL;
}

static void report_group(const char *name, const ss7_event_cicrange *group)
{
    char status[GROUP + 1] = "";
    for (int i = 0; i <= group->endcic - group->startcic && i < GROUP; i++)
        status[i] = group->status[i] ? '1' : '0';
    REPORT(name, group->startcic, ",\"last\":%d,\"type\":%d,\"status\":\"%s\"", group->endcic,
           group->type, status);
}

static void handle(struct ss7 *ss7, ss7_event *e)
{
    unsigned char none_blocked[GROUP] = {0};
    struct isup_call *ended = NULL, *answered = NULL;

    switch (e->e) {
    case SS7_EVENT_UP:
        REPORT("UP", 0, "");
        break;
    case MTP2_LINK_UP:
        break;
    case ISUP_EVENT_IAM:
        calls[e->iam.cic] = e->iam.call;
        REPORT("IAM", e->iam.cic,
               ",\"called\":\"%s\",\"called_nature\":%d,\"calling\":\"%s\",\"calling_nature\":%d"
               ",\"presentation\":%d,\"screening\":%d,\"category\":%d,\"medium\":%d"
               ",\"continuity\":%d,\"redirecting\":\"%s\",\"reason\":%d,\"diversions\":%d",
               e->iam.called_party_num, e->iam.called_nai, e->iam.calling_party_num,
               e->iam.calling_nai, e->iam.presentation_ind, e->iam.screening_ind,
               e->iam.calling_party_cat, e->iam.transcap, e->iam.cot_check_required,
               e->iam.redirecting_num, e->iam.redirect_info_reas, e->iam.redirect_info_counter);
        break;
    case ISUP_EVENT_ACM:
        REPORT("ACM", e->acm.cic, ",\"status\":%d", e->acm.called_party_status_ind);
        break;
    case ISUP_EVENT_CPG:
        REPORT("CPG", e->cpg.cic, ",\"progress\":%d", e->cpg.event);
        break;
    case ISUP_EVENT_ANM:
        REPORT("ANM", e->anm.cic, "");
        break;
    case ISUP_EVENT_CON:
        REPORT("CON", e->con.cic, "");
        break;
    case ISUP_EVENT_REL:
        isup_rlc(ss7, ended = e->rel.call);
        REPORT("REL", e->rel.cic, ",\"cause\":%d", e->rel.cause);
        break;
    case ISUP_EVENT_RLC:
        ended = e->rlc.call;
        REPORT("RLC", e->rlc.cic, "");
        break;
    case ISUP_EVENT_RSC:
        isup_rlc(ss7, ended = e->rsc.call);
        REPORT("RSC", e->rsc.cic, "");
        break;
    case ISUP_EVENT_GRS:
        isup_gra(ss7, ended = e->grs.call, e->grs.endcic, none_blocked);
        REPORT("GRS", e->grs.startcic, ",\"last\":%d", e->grs.endcic);
        break;
    case ISUP_EVENT_GRA:
        ended = e->gra.call;
        report_group("GRA", &e->gra);
        break;
    case ISUP_EVENT_BLO:
        isup_bla(ss7, answered = e->blo.call);
        REPORT("BLO", e->blo.cic, "");
        break;
    case ISUP_EVENT_UBL:
        isup_uba(ss7, answered = e->ubl.call);
        REPORT("UBL", e->ubl.cic, "");
        break;
    case ISUP_EVENT_BLA:
        answered = e->bla.call;
        REPORT("BLA", e->bla.cic, "");
        break;
    case ISUP_EVENT_UBA:
        answered = e->uba.call;
        REPORT("UBA", e->uba.cic, "");
        break;
    case ISUP_EVENT_CGB:
        isup_cgba(ss7, answered = e->cgb.call, e->cgb.endcic, e->cgb.status);
        report_group("CGB", &e->cgb);
        break;
    case ISUP_EVENT_CGU:
        isup_cgua(ss7, answered = e->cgu.call, e->cgu.endcic, e->cgu.status);
        report_group("CGU", &e->cgu);
        break;
    case ISUP_EVENT_CGBA:
        isup_clear_callflags(ss7, answered = e->cgba.call, ISUP_SENT_CGB);
        report_group("CGBA", &e->cgba);
        break;
    case ISUP_EVENT_CGUA:
        isup_clear_callflags(ss7, answered = e->cgua.call, ISUP_SENT_CGU);
        report_group("CGUA", &e->cgua);
        break;
    default:
        printf("objection: unexpected %s\n", ss7_event2str(e->e));
    }
    if (ended) {
        forget(ss7, ended, 0);
        isup_free_call(ss7, ended);
    }
    if (answered)
        for (int cic = 0; cic < CICS; cic++)
            if (calls[cic] == answered)
                calls[cic] = isup_free_call_if_clear(ss7, answered);
}

/* The value is a cause, the last circuit of a group, or the calling number's presentation. */
static int obey(struct ss7 *ss7, const char *line)
{
    char order[16];
    int cic, value = 0;
    unsigned char all[GROUP];

    if (sscanf(line, "%15s %d %d", order, &cic, &value) < 2 || cic < 0 || cic >= CICS)
        return -1;
    memset(all, 1, sizeof all);
#define IS(name) (strcmp(order, name) == 0)
    if (!calls[cic])
        calls[cic] = isup_new_call(ss7, cic, GATEWAY, IS("IAM"));
    struct isup_call *call = calls[cic];

    if (IS("IAM")) {
        isup_set_called(call, "9001234567", SS7_NAI_NATIONAL, ss7);
        isup_set_calling(call, "301234567", SS7_NAI_NATIONAL, value, SS7_SCREENING_NETWORK_PROVIDED);
        return isup_iam(ss7, call);
    }
    if (IS("ACM")) return isup_acm(ss7, call);
    if (IS("CPG")) return isup_cpg(ss7, call, CPG_EVENT_ALERTING);
    if (IS("ANM")) return isup_anm(ss7, call);
    if (IS("CON")) return isup_con(ss7, call);
    if (IS("REL")) return isup_rel(ss7, call, value);
    if (IS("RSC")) return isup_rsc(ss7, call);
    if (IS("GRS")) return isup_grs(ss7, call, value);
    if (IS("BLO")) return isup_blo(ss7, call);
    if (IS("UBL")) return isup_ubl(ss7, call);
    if (IS("CGB")) return isup_cgb(ss7, call, value, all, MAINTENANCE);
    if (IS("CGU")) return isup_cgu(ss7, call, value, all, MAINTENANCE);
    if (IS("CGB-hardware")) return isup_cgb(ss7, call, value, all, HARDWARE);
    return -1;
}

int main(int argc, char **argv)
{
    if (argc != 2)
        return 2;
    int link = atoi(argv[1]);
    /* poll must see each order that has not been read. */
    setvbuf(stdin, NULL, _IONBF, 0);
    setvbuf(stdout, NULL, _IOLBF, 0);

    ss7_set_message(on_message);
    ss7_set_error(on_error);
    ss7_set_hangup(on_hangup);
    ss7_set_notinservice(on_not_in_service);
    ss7_set_call_null(forget);
    struct ss7 *ss7 = ss7_new(SS7_ITU);
    ss7_set_network_ind(ss7, SS7_NI_NAT);
    ss7_set_pc(ss7, SELF);
    if (ss7_add_link(ss7, SS7_TRANSPORT_DAHDIMTP2, link, 0, GATEWAY) < 0 || ss7_start(ss7) < 0)
        return 1;

    for (;;) {
        struct pollfd ready[] = {{0, POLLIN, 0}, {link, ss7_pollflags(ss7, link), 0}};
        char line[64];

        if (poll(ready, 2, 50) < 0 || ready[1].revents & POLLHUP)
            return 1;
        ss7_schedule_run(ss7);
        if (ready[1].revents & POLLIN)
            ss7_read(ss7, link);
        if (ready[1].revents & POLLOUT)
            ss7_write(ss7, link);
        for (ss7_event *e; (e = ss7_check_event(ss7));)
            handle(ss7, e);
        if (ready[0].revents) {
            if (!fgets(line, sizeof line, stdin))
                return 0;
            if (obey(ss7, line) < 0)
                printf("objection: could not send %s", line);
        }
    }
}
