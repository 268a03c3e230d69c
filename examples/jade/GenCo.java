import jade.core.AID;
import jade.core.Agent;
import jade.core.behaviours.Behaviour;
import jade.domain.DFService;
import jade.domain.FIPAAgentManagement.DFAgentDescription;
import jade.domain.FIPAException;
import jade.lang.acl.ACLMessage;
import jade.lang.acl.MessageTemplate;
import jade.proto.AchieveREResponder;
import jade.proto.SSIteratedContractNetResponder;
import jade.proto.SSResponderDispatcher;
import java.math.BigDecimal;
import java.util.List;
import java.util.regex.Pattern;

/**
 * A GenCo for the two-stage market, on JADE's stock behaviours. Its one argument is the gateway's
 * address. docs/jade-and-spade.md says how to start it.
 */
public class GenCo extends Agent {
    private static final BigDecimal OPENING = new BigDecimal("360");
    private static final BigDecimal RESERVE = new BigDecimal("300");
    private static final BigDecimal STEP = new BigDecimal("1.8");

    private BigDecimal volume = new BigDecimal("1300");

    @Override
    protected void setup() {
        addBehaviour(new SSResponderDispatcher(this, MessageTemplate.MatchPerformative(ACLMessage.CFP)) {
            @Override
            protected Behaviour createResponder(ACLMessage cfp) {
                return new Sell(cfp);
            }
        });
        // In this market, the only request is the close.
        addBehaviour(new AchieveREResponder(this, MessageTemplate.MatchPerformative(ACLMessage.REQUEST)) {
            @Override
            protected ACLMessage handleRequest(ACLMessage close) {
                System.out.println("the market has closed, with " + volume + " unsold");
                return answer(close, ACLMessage.INFORM, null);
            }
        });
        AID directory = new AID("df@gridparley", AID.ISGUID);
        directory.addAddresses((String) getArguments()[0]);
        try {
            DFService.register(this, directory, new DFAgentDescription());
        } catch (FIPAException refused) {
            System.err.println("no seat; is the gateway running? " + refused.getMessage());
            doDelete();
        }
    }

    /** One conversation: a bid in each round, until it wins or the market ends. */
    private class Sell extends SSIteratedContractNetResponder {
        Sell(ACLMessage cfp) {
            super(GenCo.this, cfp);
        }

        @Override
        protected ACLMessage handleCfp(ACLMessage cfp) {
            BigDecimal round = numbers(cfp, "round").get(0);
            BigDecimal price = OPENING.subtract(STEP.multiply(round)).max(RESERVE);
            String bid = "{\"type\": \"bid\", \"price\": \"%s\", \"volume\": \"%s\"}";
            return answer(cfp, ACLMessage.PROPOSE, String.format(bid, price, volume));
        }

        @Override
        protected ACLMessage handleAcceptProposal(ACLMessage cfp, ACLMessage bid, ACLMessage award) {
            for (BigDecimal sold : numbers(award, "volume")) {
                System.out.println("sold " + sold);
                volume = volume.subtract(sold);
            }
            return answer(award, ACLMessage.INFORM, null);
        }
    }

    private static ACLMessage answer(ACLMessage message, int performative, String content) {
        ACLMessage answer = message.createReply();
        answer.setPerformative(performative);
        answer.setContent(content);
        return answer;
    }

    /** Each number under this key. A larger agent would use a JSON library. */
    private static List<BigDecimal> numbers(ACLMessage message, String key) {
        Pattern number = Pattern.compile("\"" + key + "\":\"?([-0-9.]+)");
        return number.matcher(message.getContent()).results().map(m -> new BigDecimal(m.group(1))).toList();
    }
}
