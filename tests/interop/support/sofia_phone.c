/* A caller on Sofia-SIP's user agent. A line on standard input makes it hang up.
 *
 *   sofia_phone OWN-URI CALLED-URI
 */
#include <stdio.h>
#include <unistd.h>

#include <sofia-sip/nua.h>
#include <sofia-sip/soa_tag.h>

static int is_over;

static void on_event(nua_event_t event, int status, char const *phrase, nua_t *agent,
                     nua_magic_t *magic, nua_handle_t *call, nua_hmagic_t *call_magic,
                     sip_t const *message, tagi_t tags[])
{
    int state = -1, audio = 0;

    printf("%s %d %s\n", nua_event_name(event), status, phrase);
    if (event == nua_i_state)
        tl_gets(tags, NUTAG_CALLSTATE_REF(state), SOATAG_ACTIVE_AUDIO_REF(audio), TAG_END());
    if (state == nua_callstate_ready && audio == SOA_ACTIVE_SENDRECV)
        puts("connected with audio");
    is_over |= state == nua_callstate_terminated;
    fflush(stdout);
}

static int on_input(su_root_magic_t *magic, su_wait_t *wait, su_wakeup_arg_t *call)
{
    char line[80];

    if (read(STDIN_FILENO, line, sizeof line) > 0)
        nua_bye(call, TAG_END());
    else
        is_over = 1;
    return 0;
}

int main(int argc, char **argv)
{
    su_wait_t input;

    if (argc != 3 || su_init() != 0)
        return 2;
    su_root_t *root = su_root_create(NULL);
    nua_t *agent = nua_create(root, on_event, NULL, NUTAG_URL(argv[1]), NUTAG_ALLOW("INFO"),
                              SOATAG_ADDRESS("127.0.0.1"), TAG_END());
    if (!agent)
        return 1;
    nua_handle_t *call = nua_handle(agent, NULL, SIPTAG_TO_STR(argv[2]), TAG_END());
    su_wait_create(&input, STDIN_FILENO, SU_WAIT_IN);
    su_root_register(root, &input, on_input, call, 0);
    nua_invite(call, SOATAG_USER_SDP_STR("m=audio 4000 RTP/AVP 8"), TAG_END());
    while (!is_over)
        su_root_step(root, 100);
    return 0;
}
