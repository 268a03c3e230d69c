// Rounds of JADE's own contract-net behaviours, between two processes on loopback.
//
//   java -cp jade.jar ContractNet.java exchange|gencos PORT GENCOS ACCEPTED ROUNDS
//
// The exchange prints the nanoseconds and the messages of each round. It takes the first offers
// that it is given, and nothing is cleared, checked or recorded, which is JADE's least work.

import jade.core.AID;
import jade.core.Agent;
import jade.core.ProfileImpl;
import jade.domain.FIPANames;
import jade.lang.acl.ACLMessage;
import jade.lang.acl.MessageTemplate;
import jade.proto.ContractNetInitiator;
import jade.proto.ContractNetResponder;
import jade.wrapper.AgentContainer;
import java.util.Date;
import java.util.Vector;

public class ContractNet {
    static final String PROTOCOL = FIPANames.InteractionProtocol.FIPA_CONTRACT_NET;
    static int gencos, accepted, rounds;

    public static void main(String[] words) throws Exception {
        boolean main = words[0].equals("exchange");
        gencos = Integer.parseInt(words[2]);
        accepted = Integer.parseInt(words[3]);
        rounds = Integer.parseInt(words[4]);
        ProfileImpl profile = new ProfileImpl("127.0.0.1", Integer.parseInt(words[1]), "pool", main);
        profile.setParameter("detect-main", "false");
        profile.setParameter("local-host", "127.0.0.1");
        profile.setParameter("jade_imtp_leap_JICP_JICPServer_acceptlocalhostonly", "true");
        profile.setParameter("mtps", "");
        jade.core.Runtime platform = jade.core.Runtime.instance();
        AgentContainer container =
                main ? platform.createMainContainer(profile) : platform.createAgentContainer(profile);
        for (int number = 0; !main && number < gencos; number++) {
            container.acceptNewAgent("gen" + number, new GenCo()).start();
        }
        System.out.println("ready");
        if (main && System.in.read() >= 0) {  // the GenCos are there
            container.acceptNewAgent("exchange", new Exchange()).start();
        }
        while (System.in.read() >= 0) {}
        Runtime.getRuntime().halt(0);
    }

    static ACLMessage reply(ACLMessage to, int performative, String content) {
        ACLMessage reply = to.createReply();
        reply.setPerformative(performative);
        reply.setContent(content);
        return reply;
    }

    public static class GenCo extends Agent {
        protected void setup() {
            MessageTemplate calls = ContractNetResponder.createMessageTemplate(PROTOCOL);
            addBehaviour(new ContractNetResponder(this, calls) {
                protected ACLMessage handleCfp(ACLMessage call) {
                    return reply(call, ACLMessage.PROPOSE,
                            "{\"type\":\"offer\",\"price\":\"41.29\",\"volume\":\"600\"}");
                }

                protected ACLMessage handleAcceptProposal(
                        ACLMessage call, ACLMessage offer, ACLMessage award) {
                    return reply(award, ACLMessage.INFORM, "{\"type\":\"done\"}");
                }
            });
        }
    }

    public static class Exchange extends Agent {
        protected void setup() {
            call(1);
        }

        void call(int round) {
            long began = System.nanoTime();
            ACLMessage call = new ACLMessage(ACLMessage.CFP);
            call.setProtocol(PROTOCOL);
            call.setReplyByDate(new Date(System.currentTimeMillis() + 60_000));
            call.setContent("{\"type\":\"call-for-offers\",\"round\":" + round + "}");
            for (int number = 0; number < gencos; number++) {
                call.addReceiver(new AID("gen" + number, AID.ISLOCALNAME));
            }
            addBehaviour(new ContractNetInitiator(this, call) {
                int messages = gencos;

                @SuppressWarnings({"rawtypes", "unchecked"})
                protected void handleAllResponses(Vector offers, Vector answers) {
                    for (Object each : offers) {
                        ACLMessage offer = (ACLMessage) each;
                        answers.add(answers.size() < accepted
                                ? reply(offer, ACLMessage.ACCEPT_PROPOSAL,
                                        "{\"type\":\"dispatch\",\"price\":\"45.5\",\"volume\":\"600\"}")
                                : reply(offer, ACLMessage.REJECT_PROPOSAL,
                                        "{\"type\":\"reason\",\"reason\":\"not chosen\"}"));
                    }
                    messages += offers.size() + answers.size();
                }

                protected void handleInform(ACLMessage done) {
                    messages++;
                }

                public int onEnd() {
                    System.out.println("round " + (System.nanoTime() - began) + " " + messages);
                    if (round < rounds) {
                        call(round + 1);
                    }
                    return 0;
                }
            });
        }
    }
}
